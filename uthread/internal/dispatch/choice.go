package dispatch

import (
	"slices"
	"time"

	"github.com/weft/weft/uthread/policy"
)

// One queue for CPUs that are not alike. That is so if the policy is a Picker, and while a thread with an affinity is waiting. A CPU
// may then be left idle though threads wait, and the best of those need not be the one to displace another.
//
// A built-in policy knows nothing of affinity. It is asked for tasks until it gives one that will do, and those that would not go back
// as Displaced, which keeps their places. That is not done to anyone else's, which might send them to the back for ever.

// A sifter is a built-in policy for which that would have side effects. It passes over those tasks itself.
type sifter interface {
	NextAllowed(cpu int, now time.Duration) *policy.Task
}

type choice struct {
	pinned  int            // waiting threads that some CPU may not run
	changes uint64         // counts what may change the policy's mind; a Slot's declined is this as of its last empty answer
	passed  []*policy.Task // reused by firstFor
}

// Choosy reports whether it matters which CPU asks.
func (d *Dispatcher) Choosy() bool { return d.pinned > 0 || d.picker != nil }

// bar counts a restricted thread among those that wait, or stops counting it.
func (d *Dispatcher) bar(e *Entry, delta int) {
	d.pinned += delta
	for i := range d.Slots {
		if s := &d.Slots[i]; !e.Affinity.Allows(s.CPU) {
			s.barred += delta
		}
	}
}

// Picks reports whether the policy itself chooses for each CPU.
func (d *Dispatcher) Picks() bool { return d.picker != nil }

// Hopeful reports whether s is idle, and might be given a thread if it asked a Choosy dispatcher.
func (s *Slot) Hopeful() bool {
	return s.Entry == nil && s.barred < s.Dispatcher.Waiting && s.declined != s.Dispatcher.changes
}

func (d *Dispatcher) anyHopeful() bool {
	return d.Choosy() && slices.ContainsFunc(d.Slots, func(s Slot) bool { return s.Hopeful() })
}

// takeFor is the first half of Take.
func (d *Dispatcher) takeFor(s *Slot) (e *Entry) {
	if d.picker != nil {
		e = d.dequeue(d.picker.NextOn(s.CPU, d.Time()), "NextOn")
	} else {
		e = d.dequeue(d.firstFor(s), "Next")
		d.giveBack()
	}
	switch {
	case e == nil:
		s.declined = d.changes
	case !e.Affinity.Allows(s.CPU):
		d.Runtime.Stop(notAllowed("NextOn", e, s.CPU))
		return nil
	default:
		d.part(e, s)
	}
	return e
}

// firstFor takes a built-in policy's best task for s, or returns nil. giveBack must follow.
func (d *Dispatcher) firstFor(s *Slot) *policy.Task {
	if p, ok := d.Policy.(sifter); ok && s.barred > 0 && s.barred < d.Waiting {
		return p.NextAllowed(s.CPU, d.Time())
	}
	for s.barred < d.Waiting {
		task := d.Policy.Next(d.Time())
		if task == nil || task.Affinity.Allows(s.CPU) {
			return task
		}
		d.passed = append(d.passed, task)
	}
	return nil
}

func (d *Dispatcher) giveBack() {
	for _, task := range slices.Backward(d.passed) {
		d.Policy.Ready(task, policy.Displaced, d.Time())
	}
	d.passed = slices.Delete(d.passed, 0, len(d.passed))
}

// peekFor returns the task that should next run on s, as far as can be told, or nil.
func (d *Dispatcher) peekFor(s *Slot) *policy.Task {
	task := d.Preempter.Peek(d.Time())
	switch {
	case task == nil || task.Affinity.Allows(s.CPU):
		return task
	case !d.BuiltIn:
		return nil
	}
	if task = d.firstFor(s); task != nil {
		d.passed = append(d.passed, task)
	}
	d.giveBack()
	return task
}

// choosyVictim is Victim. It returns nil while an idle CPU has yet to ask, since that may spare the others.
func (d *Dispatcher) choosyVictim(immune func(*Entry) bool) (victim *Slot) {
	if d.anyHopeful() {
		return nil
	}
	for i := range d.Slots {
		s := &d.Slots[i]
		if s.Entry == nil || immune(s.Entry) || victim != nil && !d.Preempter.Outranks(&victim.Entry.Task, &s.Entry.Task) {
			continue
		}
		if best := d.peekFor(s); best != nil && d.Preempter.Outranks(best, &s.Entry.Task) {
			victim = s
		}
	}
	return victim
}
