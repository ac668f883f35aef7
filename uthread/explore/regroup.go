package explore

import "slices"

// The shrinker's work on whole threads. It edits the plan of the best run, for half of the threads at once, then a quarter
// and so on. So if few threads matter, the number of runs grows with the logarithm of how many there are.

// An edit changes a burst so that it needs no preemption, and reports whether the burst is to stay.
type edit func(b *burst) (keep bool)

// runOn lets a thread go on where it was preempted.
func runOn(b *burst) bool {
	b.preempted, b.early = false, false
	return true
}

// startLate makes a thread wait until it can do its work in one piece.
func startLate(b *burst) bool { return !b.preempted && runOn(b) }

// putOff leaves a thread until the others have done all that they did.
func putOff(*burst) bool { return false }

func (b burst) costly() bool { return b.preempted || b.early }

func byThread(_ int, b burst) int { return int(b.thread) }
func byBurst(i int, _ burst) int  { return i }

// regroup takes the preemptions from as many threads as it can, and then single preemptions from the threads that are left.
func (s *shrinker) regroup() {
	if len(s.best.turns) == 0 || s.spent() || !s.replan() {
		return
	}
	// The threads that have ended are the likeliest to have no part in the failure, above all in a deadlock.
	s.tryEdits(func(_ int, b burst) bool { return s.plan.ended[b.thread] }, []edit{putOff, runOn, startLate})
	for before := 0; s.best.preemptions != before; {
		before = s.best.preemptions
		s.halve(burst.costly, byThread, putOff, runOn, startLate)
		s.halve(burst.costly, byBurst, runOn, startLate)
	}
}

// keepOne tries each preemption on its own. If the thread that it was for has run by then, a like one may do instead.
func (s *shrinker) keepOne() {
	for i := len(s.plan.bursts) - 1; i >= 0 && s.best.preemptions > 1 && !s.spent(); i-- {
		if !s.plan.bursts[i].preempted {
			continue
		}
		bursts := slices.Clone(s.plan.bursts)
		for j := range bursts {
			runOn(&bursts[j])
		}
		if bursts[i].preempted, bursts[i].insists = true, true; s.tryBursts(bursts) {
			return
		}
	}
}

// dropBystanders leaves as many threads as it can to the default order, which takes no turns.
func (s *shrinker) dropBystanders() {
	s.halve(func(b burst) bool { return b.turn }, byThread, putOff)
}

// replan makes the best run again, to learn its plan, and reports whether it failed as before.
func (s *shrinker) replan() bool {
	s.planner = newPlanner()
	defer func() { s.planner = nil }()
	err := s.spend(&script{s.best.turns})
	s.plan = s.planner.plan
	return symptom(err) == s.symptom
}

// halve sorts the bursts into groups, and tries the edits on ever shorter stretches of the groups that have a suspect in them.
func (s *shrinker) halve(suspect func(burst) bool, group func(int, burst) int, edits ...edit) {
	suspects := func() (groups []int) {
		for i, b := range s.plan.bursts {
			if suspect(b) {
				groups = append(groups, group(i, b))
			}
		}
		slices.Sort(groups)
		return slices.Compact(groups)
	}
	groups := suspects()
	for size := len(groups); size > 0; size = min(size-1, (min(size, len(groups))+1)/2) {
		for end := len(groups); end > 0 && !s.spent(); end = min(end-size, len(groups)) {
			stretch := groups[max(end-size, 0):end]
			chosen := func(i int, b burst) bool {
				_, found := slices.BinarySearch(stretch, group(i, b))
				return found
			}
			if s.tryEdits(chosen, edits) {
				groups = suspects()
			}
		}
	}
}

// tryEdits tries one edit after another until one helps. It moves that one to the front, as it is likely to help again.
func (s *shrinker) tryEdits(chosen func(int, burst) bool, edits []edit) bool {
	i := slices.IndexFunc(edits, func(e edit) bool { return s.tryEdit(chosen, e) })
	if i > 0 {
		edits[0], edits[i] = edits[i], edits[0]
	}
	return i >= 0
}

// tryEdit runs the plan with some of its bursts edited, and reports whether that is the best so far.
func (s *shrinker) tryEdit(chosen func(int, burst) bool, e edit) bool {
	if s.spent() {
		return false
	}
	var bursts []burst
	for i, b := range s.plan.bursts {
		if !chosen(i, b) || e(&b) {
			bursts = append(bursts, b)
		}
	}
	return s.tryBursts(bursts)
}

// tryBursts runs the plan with other bursts. If that is the best run so far, the plan becomes that run's.
func (s *shrinker) tryBursts(bursts []burst) bool {
	edited := s.plan
	edited.bursts = bursts
	s.planner = newPlanner()
	defer func() { s.planner = nil }()
	better := s.try(newFollower(edited))
	if better {
		s.plan = s.planner.plan
	}
	return better
}
