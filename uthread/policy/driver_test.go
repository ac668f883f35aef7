package policy_test

import (
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread/policy"
)

const ms = time.Millisecond

// A step is one thing that a job does. Times are in units of the machine.
type step struct {
	op     op
	n, who int
}

type op int

const (
	opWork op = iota
	opSleep
	opYield
	opNextPeriod
	opSet // sets the Priority and the Nice of job who to n, and its Weight to match
)

func work(n int) step  { return step{op: opWork, n: n} }
func sleep(n int) step { return step{op: opSleep, n: n} }

var yield, nextPeriod = step{op: opYield}, step{op: opNextPeriod}

type job struct {
	at    int
	task  policy.Task
	steps []step
}

// batch returns jobs that all arrive at 0 and only work.
func batch(lengths ...int) []job {
	var jobs []job
	for _, n := range lengths {
		jobs = append(jobs, job{steps: []step{work(n)}})
	}
	return jobs
}

// A thread is a job being run, and what became of it. Job i has the ID i and the letter 'A'+i.
type thread struct {
	policy.Task
	steps        []step
	left, wakeAt int
	waiting      bool
	sliceEnd     time.Duration

	first, end, misses int // first and end are -1 until they happen
	refused            error
}

// A machine drives a policy as the simulated runtime does, and fails if the policy breaks its contract.
type machine struct {
	cpus    int           // 0: one
	quantum time.Duration // 0: none
	unit    time.Duration // 0: a millisecond
	limit   int           // 0: until every job has ended

	t       require.TestingT
	p       policy.Policy
	now     int
	threads []*thread
	on      []*thread
	stirred bool     // something has happened that calls for a look at preemption
	lines   [][]byte // who ran in each unit, for each CPU
}

func start(t require.TestingT, p policy.Policy, m policy.Machine) policy.Policy {
	if s, ok := p.(policy.Starter); ok {
		var err error
		p, err = s.Start(m)
		require.NoError(t, err)
	}
	return p
}

func (m machine) run(t require.TestingT, p policy.Policy, jobs []job) *machine {
	m.cpus = max(1, m.cpus)
	if m.unit == 0 {
		m.unit = ms
	}
	if m.quantum == 0 {
		m.quantum = policy.Forever
	}
	m.t, m.p = t, start(t, p, policy.Machine{CPUs: m.cpus, Quantum: m.quantum})
	m.on, m.lines = make([]*thread, m.cpus), make([][]byte, m.cpus)
	for i, j := range jobs {
		th := &thread{Task: j.task, steps: j.steps, wakeAt: j.at, first: -1, end: -1}
		th.ID = uint64(i)
		m.threads = append(m.threads, th)
	}
	for {
		m.instant()
		alive := slices.ContainsFunc(m.threads, func(th *thread) bool { return th.end < 0 })
		if m.limit == 0 && !alive || m.limit > 0 && m.now == m.limit {
			return &m
		}
		m.check(m.now < 1e6, "the jobs never end")
		m.elapse()
	}
}

func (m *machine) check(ok bool, problem string) {
	if !ok {
		require.FailNow(m.t, problem, "at %d", m.now)
	}
}

func (m *machine) clock() time.Duration { return time.Duration(m.now) * m.unit }

func (m *machine) timeline() []string {
	var lines []string
	for _, l := range m.lines {
		lines = append(lines, string(l))
	}
	return lines
}

func (m *machine) elapse() {
	for cpu, th := range m.on {
		letter := byte('.')
		if th != nil {
			letter = 'A' + byte(th.ID)
			th.CPUTime += m.unit
			th.left--
		}
		m.lines[cpu] = append(m.lines[cpu], letter)
	}
	m.now++
	if model, ok := m.p.(interface{ elapse() }); ok {
		model.elapse()
	}
}

func (m *machine) instant() {
	for cpu := range m.on {
		m.proceed(cpu)
	}
	m.tick(false)
	for cpu, th := range m.on {
		if th != nil && th.sliceEnd <= m.clock() {
			m.on[cpu] = nil
			m.ready(th, policy.Expired)
		}
	}
	for m.wake() || m.dispatch() || m.preempt() {
		continue
	}
	m.stirred = false
}

// tick fires the policy's timer if it is due. While the machine is idle, only a wake-up does that.
func (m *machine) tick(waking bool) {
	timer, ok := m.p.(policy.Timer)
	if !ok || timer.NextTick() > m.clock() {
		return
	}
	var running []*policy.Task
	for _, th := range m.on {
		if th != nil {
			running = append(running, &th.Task)
		}
	}
	if waking || running != nil || slices.ContainsFunc(m.threads, func(th *thread) bool { return th.waiting }) {
		timer.Tick(running, m.clock())
		m.check(timer.NextTick() > m.clock(), "Tick is still due")
		m.stirred = true
	}
}

// proceed lets the thread on a CPU go on until it has work to do or leaves.
func (m *machine) proceed(cpu int) {
	for th := m.on[cpu]; m.on[cpu] != nil && th.left == 0; {
		if len(th.steps) == 0 {
			th.end = m.now
			m.leave(cpu, policy.Ended)
			return
		}
		s := th.steps[0]
		th.steps = th.steps[1:]
		switch s.op {
		case opWork:
			th.left = s.n
		case opSleep:
			th.wakeAt = m.now + s.n
			m.leave(cpu, policy.Blocked)
		case opYield:
			m.on[cpu] = nil
			m.ready(th, policy.Yielded)
		case opNextPeriod:
			if m.clock() > th.Release+th.Periodic.Deadline {
				th.misses++
			}
			th.Release += th.Periodic.Period
			th.wakeAt = max(m.now, int(th.Release/m.unit))
			m.leave(cpu, policy.Blocked)
		case opSet:
			other := m.threads[s.who]
			other.Priority, other.Nice, other.Weight = s.n, s.n, policy.NiceWeight(s.n)
			if u, ok := m.p.(policy.Updater); ok {
				u.Changed(&other.Task, m.clock())
			}
			m.stirred = true
		}
	}
}

func (m *machine) leave(cpu int, why policy.Reason) {
	if o, ok := m.p.(policy.Observer); ok {
		o.Left(&m.on[cpu].Task, why, m.clock())
	}
	m.on[cpu] = nil
}

func (m *machine) ready(th *thread, why policy.Reason) {
	th.waiting, m.stirred = true, true
	m.p.Ready(&th.Task, why, m.clock())
}

func (m *machine) wake() bool {
	i := slices.IndexFunc(m.threads, func(th *thread) bool { return th.wakeAt == m.now })
	if i < 0 {
		return false
	}
	th := m.threads[i]
	th.wakeAt = -1
	m.tick(true)
	if th.first >= 0 {
		m.ready(th, policy.Woken)
		return true
	}
	th.Release = m.clock()
	if a, ok := m.p.(policy.Admitter); ok {
		if th.refused = a.Admit(&th.Task, m.clock()); th.refused != nil {
			th.end = m.now
			return true
		}
	}
	m.ready(th, policy.Created)
	return true
}

func (m *machine) dispatch() bool {
	cpu := slices.Index(m.on, nil)
	if cpu < 0 {
		return false
	}
	task := m.p.Next(m.clock())
	if task == nil {
		return false
	}
	th := m.threads[task.ID]
	m.check(th.waiting, "Next returned a task that is not waiting")
	slice := m.quantum
	if s, ok := m.p.(policy.Slicer); ok {
		slice = s.Slice(task, m.clock())
	} else if task.Quantum > 0 {
		slice = task.Quantum
	}
	m.check(slice > 0, "the slice is not positive")
	m.on[cpu], th.waiting, th.sliceEnd = th, false, m.clock()+min(slice, time.Hour*1000)
	if th.first < 0 {
		th.first = m.now
	}
	m.proceed(cpu)
	return true
}

func (m *machine) preempt() bool {
	p, ok := m.p.(policy.Preempter)
	if !ok || !m.stirred || slices.Contains(m.on, nil) {
		return false
	}
	lowest := 0
	for cpu, th := range m.on {
		if p.Outranks(&m.on[lowest].Task, &th.Task) {
			lowest = cpu
		}
	}
	victim := m.on[lowest]
	if best := p.Peek(m.clock()); best == nil || !p.Outranks(best, &victim.Task) {
		return false
	}
	m.on[lowest] = nil
	m.ready(victim, policy.Displaced)
	return true
}
