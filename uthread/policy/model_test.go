package policy_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/policy"
)

// A model is a policy written the slow and obvious way. It keeps every task in one list, running or not,
// counts time a unit at a time without reading CPUTime, and scans the list for every decision.
type model struct {
	now  int
	list []*entry

	rank    func(*entry) int            // lower runs first
	slice   func(*entry) int            // the whole slice, in units
	held    func(*entry) bool           // optional: may not run for now
	onReady func(*entry, policy.Reason) // optional: replaces round robin
	onLeft  func(*entry)                // optional
	onUnit  func()                      // optional: after the running tasks are charged
	onTick  func()                      // optional
	every   time.Duration               // how often onTick is due
	ticked  time.Duration
}

type entry struct {
	*policy.Task
	running, waiting bool
	total, used      int // units run in all, and in this slice

	level           int     // MLFQ
	boosted         bool    // MLFQ: since it was given a CPU
	recent          float64 // BSD
	unseen, nice    int     // BSD: ticks run since the priority was last computed, and its nice then
	burst, expected int     // SRPT; expected is in nanoseconds
	bursts          int     // SRPT
	spent           int     // EDF: in this period
	born            int
}

const forever = 1 << 30

func (m *model) entry(t *policy.Task) *entry {
	if t.Data == nil {
		e := &entry{Task: t, born: m.now}
		t.Data, m.list = e, append(m.list, e)
	}
	return t.Data.(*entry)
}

func (m *model) toBack(e *entry) {
	m.list = append(slices.DeleteFunc(m.list, func(x *entry) bool { return x == e }), e)
}

func (m *model) roundRobin(e *entry, why policy.Reason) {
	if why != policy.Displaced {
		e.used = 0
		m.toBack(e)
	}
}

func (m *model) elapse() {
	m.now++
	for _, e := range m.list {
		if e.running {
			e.total++
			e.used++
			e.unseen++
			e.burst++
			e.spent++
		}
	}
	if m.onUnit != nil {
		m.onUnit()
	}
}

func (m *model) Ready(t *policy.Task, why policy.Reason, _ time.Duration) {
	e := m.entry(t)
	e.running, e.waiting = false, true
	if m.onReady != nil {
		m.onReady(e, why)
	} else {
		m.roundRobin(e, why)
	}
}

func (m *model) Left(t *policy.Task, _ policy.Reason, _ time.Duration) {
	m.entry(t).running = false
	if m.onLeft != nil {
		m.onLeft(m.entry(t))
	}
}

func (m *model) Peek(time.Duration) *policy.Task {
	var best *policy.Task
	for _, e := range m.list {
		if e.waiting && (m.held == nil || !m.held(e)) && (best == nil || m.Outranks(e.Task, best)) {
			best = e.Task
		}
	}
	return best
}

func (m *model) Next(now time.Duration) *policy.Task {
	t := m.Peek(now)
	if t != nil {
		m.entry(t).running, m.entry(t).waiting = true, false
	}
	return t
}

func (m *model) Outranks(a, b *policy.Task) bool { return m.rank(m.entry(a)) < m.rank(m.entry(b)) }

func (m *model) NextTick() time.Duration {
	if m.onTick == nil {
		return policy.Forever
	}
	return m.ticked + m.every
}

func (m *model) Tick(_ []*policy.Task, now time.Duration) {
	for m.NextTick() <= now {
		m.ticked += m.every
		m.onTick()
	}
}

// A timed model knows the length of its unit.
type timed struct {
	*model
	unit time.Duration
}

func (m timed) Slice(t *policy.Task, _ time.Duration) time.Duration {
	return time.Duration(m.slice(m.entry(t))-m.entry(t).used) * m.unit
}

func (m timed) units(e *entry, otherwise time.Duration) int {
	switch {
	case e.Quantum > 0:
		return int(min(e.Quantum/m.unit, forever))
	case otherwise > 0:
		return int(min(otherwise/m.unit, forever))
	}
	return forever
}

func roundRobinModel(quantum time.Duration) timed {
	m := timed{&model{}, ms}
	m.rank = func(*entry) int { return 0 }
	m.slice = func(e *entry) int { return m.units(e, quantum) }
	return m
}

func mlfqModel(quanta []time.Duration, boost int) timed {
	m := timed{&model{}, ms}
	m.rank = func(e *entry) int { return e.level }
	m.slice = func(e *entry) int {
		if whole := m.units(e, quanta[e.level]); boost == 0 || e.level == 0 || whole-e.used < boost-m.now%boost {
			return whole
		}
		return e.used + boost - m.now%boost
	}
	m.onReady = func(e *entry, why policy.Reason) {
		switch {
		case why == policy.Created || why == policy.Woken || e.boosted:
			e.level, e.used, e.boosted = 0, 0, false
		case e.used == m.units(e, quanta[e.level]):
			e.level, e.used = min(e.level+1, len(quanta)-1), 0
		case why == policy.Displaced:
			return
		}
		m.toBack(e)
	}
	m.onUnit = func() {
		if boost > 0 && m.now%boost == 0 {
			slices.SortStableFunc(m.list, func(a, b *entry) int { return a.level - b.level })
			for _, e := range m.list {
				e.level, e.used, e.boosted = 0, 0, e.running
			}
		}
	}
	return m
}

func srptModel(quantum time.Duration) timed {
	m := timed{&model{}, ms}
	m.rank = func(e *entry) int {
		left := e.expected - e.burst*int(ms)
		if e.Estimate > 0 {
			left = int(e.Estimate) - e.total*int(ms)
		}
		return max(left, -left)
	}
	m.slice = func(e *entry) int { return e.used + max(int(math.Ceil(float64(m.rank(e))/1e6)), m.units(e, quantum)) }
	m.onLeft = func(e *entry) {
		if e.bursts++; e.bursts == 1 {
			e.expected = e.burst * int(ms)
		}
		e.expected, e.burst = (e.expected+e.burst*int(ms))/2, 0
	}
	return m
}

type bsdModel struct{ timed }

func (m bsdModel) look(e *entry) {
	e.recent, e.unseen, e.nice = e.recent+float64(e.unseen), 0, e.Nice
}

func (m bsdModel) Changed(t *policy.Task, _ time.Duration) { m.look(m.entry(t)) }

func newBSDModel(cpus int) bsdModel {
	m := bsdModel{timed{&model{every: 40 * ms}, 10 * ms}}
	m.rank = func(e *entry) int { return min(max(int(math.Floor(e.recent/4+1e-9))+2*e.nice, 0), 63) }
	m.slice = func(e *entry) int { return m.units(e, 40*ms) }
	m.onLeft = m.look
	m.onReady = func(e *entry, why policy.Reason) {
		m.look(e)
		m.roundRobin(e, why)
	}
	var load float64
	m.onTick = func() {
		runnable := 0.0
		for _, e := range m.list {
			m.look(e)
			if e.running || e.waiting {
				runnable++
			}
		}
		if m.ticked%time.Second == 0 {
			load = load*59/60 + runnable/float64(cpus)/60
			for _, e := range m.list {
				e.recent = 2*load/(2*load+1)*e.recent + float64(e.nice)
			}
		}
	}
	return m
}

// edfModel holds for hard tasks that meet their deadlines, and for those whose one job never ends.
func edfModel(quantum time.Duration) timed {
	m := roundRobinModel(quantum)
	hard := func(e *entry) bool { return e.Periodic != nil && e.Periodic.Hard }
	phase := func(e *entry) int { return (m.now - e.born) % int(e.Periodic.Period/ms) }
	m.rank = func(e *entry) int {
		switch {
		case hard(e):
			return m.now - phase(e) + int(e.Periodic.Deadline/ms)
		case e.Periodic != nil:
			return forever + int((e.Release+e.Periodic.Deadline)/ms)
		}
		return 2 * forever
	}
	m.slice = func(e *entry) int {
		switch {
		case hard(e):
			return e.used + int(e.Periodic.Budget/ms) - e.spent
		case e.Periodic != nil:
			return forever
		}
		return m.units(e, quantum)
	}
	m.held = func(e *entry) bool { return hard(e) && e.spent == int(e.Periodic.Budget/ms) }
	m.onUnit = func() {
		for _, e := range m.list {
			if hard(e) && phase(e) == 0 {
				e.spent = 0
			}
		}
	}
	m.every = ms
	m.onTick = func() {
		for _, e := range slices.Clone(m.list) {
			if hard(e) && e.waiting && phase(e) == 0 {
				m.toBack(e)
			}
		}
	}
	return m
}

func between(t *rapid.T, label string, lo, hi int) int { return rapid.IntRange(lo, hi).Draw(t, label) }

func drawMachine(t *rapid.T) machine {
	return machine{cpus: between(t, "cpus", 1, 4), quantum: time.Duration(between(t, "quantum", 0, 5)) * ms}
}

// drawJobs returns jobs that work and sleep for up to span units at a time, yield, and change each other.
func drawJobs(t *rapid.T, unit time.Duration, span, level int) []job {
	jobs := make([]job, between(t, "jobs", 2, 12))
	for i := range jobs {
		j := &jobs[i]
		j.at = between(t, "at", 0, span)
		j.task.Priority = between(t, "level", -level, level)
		j.task.Nice, j.task.Weight = j.task.Priority, policy.NiceWeight(j.task.Priority)
		j.task.Estimate = time.Duration(max(0, between(t, "estimate", -span, 2*span))) * unit
		j.task.Quantum = rapid.SampledFrom([]time.Duration{0, 0, 0, 0, unit, 7 * unit, policy.Forever}).Draw(t, "own")
		for range between(t, "steps", 1, 5) {
			j.steps = append(j.steps, work(between(t, "work", 1, span)))
			switch between(t, "then", 0, 2) {
			case 0:
				j.steps = append(j.steps, sleep(between(t, "sleep", 1, 2*span)))
			case 1:
				j.steps = append(j.steps, yield)
			case 2:
				j.steps = append(j.steps, step{opSet, between(t, "to", -level, level), between(t, "who", 0, i)})
			}
		}
	}
	slices.SortStableFunc(jobs, func(a, b job) int { return a.at - b.at })
	for i, j := range jobs {
		for k := range j.steps {
			j.steps[k].who = min(j.steps[k].who, i) // only a job that has arrived
		}
	}
	return jobs
}

func agree(t *rapid.T, m machine, p, model policy.Policy, jobs []job) {
	require.Equal(t, m.run(t, model, jobs).timeline(), m.run(t, p, jobs).timeline())
}

func TestFIFOAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		model := roundRobinModel(0)
		model.slice = func(*entry) int { return forever }
		agree(t, drawMachine(t), policy.FIFO(), model, drawJobs(t, ms, 15, 2))
	})
}

func TestRoundRobinAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		agree(t, m, policy.RoundRobin(), roundRobinModel(m.quantum), drawJobs(t, ms, 15, 2))
	})
}

func TestPriorityAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		model := roundRobinModel(m.quantum)
		model.rank = func(e *entry) int { return -e.Priority }
		agree(t, m, policy.Priority(), model, drawJobs(t, ms, 15, 2))
	})
}

func TestSRPTAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		agree(t, m, policy.SRPT(), srptModel(m.quantum), drawJobs(t, ms, 15, 0))
	})
}

func TestMLFQAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		quantum := rapid.SampledFrom([]time.Duration{ms, 2 * ms, 3 * ms, 8 * ms, policy.Forever})
		quanta := rapid.SliceOfN(quantum, 1, 4).Draw(t, "quanta")
		boost := rapid.SampledFrom([]int{0, 1, 7, 20, 45}).Draw(t, "boost")
		p := policy.MLFQ(quanta, time.Duration(boost)*ms)
		agree(t, drawMachine(t), p, mlfqModel(quanta, boost), drawJobs(t, ms, 15, 0))
	})
}

func TestBSDAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		m.unit = 10 * ms
		jobs := drawJobs(t, m.unit, 300, rapid.SampledFrom([]int{0, 2, 20}).Draw(t, "nicest"))
		agree(t, m, policy.BSD(), newBSDModel(m.cpus), jobs)
	})
}

func TestEDFAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		m.limit = 150
		p := start(t, policy.EDF(), policy.Machine{CPUs: m.cpus}).(policy.Admitter)
		jobs := drawJobs(t, ms, 15, 0)
		for i := range jobs {
			c := drawPeriodic(t, rapid.Bool().Draw(t, "hard"))
			if between(t, "periodic", 0, 3) == 0 || p.Admit(&policy.Task{Periodic: c}, 0) != nil {
				continue
			}
			jobs[i] = periodic(jobs[i].at, c, m.limit, func() int { return between(t, "work", 1, int(c.Budget/ms)) })
			if between(t, "spins", 0, 4) == 0 {
				jobs[i].steps = []step{work(forever)}
			}
		}
		agree(t, m, policy.EDF(), edfModel(m.quantum), jobs)
	})
}
