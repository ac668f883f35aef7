package dispatch

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A Set is a runtime's dispatchers: one that serves every CPU or, for a policy.Partitioner, one for each. It has the methods of
// core.Engine that are the same in real and simulated time. They take the locks, and never two at once.
type Set []*Dispatcher

// New starts a policy.
func New(p policy.Policy, m policy.Machine) (set Set, err error) {
	method := "Start"
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("uthread: the Policy panicked in %s: %v", method, value)
		}
	}()
	if starter, ok := p.(policy.Starter); ok {
		if p, err = starter.Start(m); err != nil {
			return nil, fmt.Errorf("uthread: Config.Policy: %w", err)
		} else if p == nil {
			return nil, errors.New("uthread: Config.Policy: Start returned no policy")
		}
	}
	if partitioner, ok := p.(policy.Partitioner); ok {
		method = "Queue"
		return newPartition(partitioner, m)
	}
	d := newDispatcher(0, m.CPUs)
	d.use(p, m)
	return Set{d}, nil
}

// Apart makes a slice that is followed by two cache lines of its own, so that one CPU's does not slow down the next one's.
func Apart[T any](n int) []T { return make([]T, n, n+1+128/int(reflect.TypeFor[T]().Size())) }

func newDispatcher(firstCPU, cpus int) *Dispatcher {
	d := &Dispatcher{Slots: Apart[Slot](cpus), newest: new(*Entry), loans: map[*wait.Queue]*loan{}}
	d.lock = &d.ownLock
	for i := range d.Slots {
		d.Slots[i].CPU, d.Slots[i].Dispatcher = firstCPU+i, d
	}
	d.entries.resize()
	return d
}

func (d *Dispatcher) use(p policy.Policy, m policy.Machine) {
	d.Policy, d.quantum = p, m.Quantum
	d.Slicer, _ = p.(policy.Slicer)
	d.Preempter, _ = p.(policy.Preempter)
	d.observer, _ = p.(policy.Observer)
	d.updater, _ = p.(policy.Updater)
	d.timer, _ = p.(policy.Timer)
	d.Admitter, _ = p.(policy.Admitter)
	d.picker, _ = p.(policy.Picker)
	d.publisher, _ = p.(policy.Publisher)
	if d.peers != nil {
		d.placer, _ = p.(policy.Placer)
		d.balancer, _ = p.(policy.Balancer)
	} else if p, ok := p.(policy.Prioritizer); ok {
		d.Ranked = p.Prioritizes()
	}
	kind := reflect.TypeOf(p)
	d.BuiltIn = kind.Kind() == reflect.Pointer && kind.Elem().PkgPath() == reflect.TypeFor[policy.Task]().PkgPath()
	d.Sliced = d.Slicer != nil || d.picker != nil || d.balancer != nil
}

// ShareLock makes one lock serve all the dispatchers, so that its holder may use any.
func (s Set) ShareLock() {
	lock := new(gort.Lock)
	for _, d := range s {
		d.lock = lock
	}
}

// Start is for core.Engine.
func (s Set) Start(r *core.Runtime) error {
	for _, d := range s {
		d.Runtime, d.noted = r, d.publisher != nil && r.Config.Noted
		for i := range d.Slots {
			d.Slots[i].counters = r.CPUs[d.Slots[i].CPU%len(r.CPUs)]
		}
	}
	return nil
}

// Partitioned reports whether each CPU has a queue of its own, even if there is only one.
func (s Set) Partitioned() bool { return s[0].peers != nil }

// serving returns the dispatcher of a CPU, or the first if cpu is -1.
func (s Set) serving(cpu int) *Dispatcher { return s[min(max(cpu, 0), len(s)-1)] }

// Home returns the dispatcher that has t in its care. That can change unless it is locked, or t is running.
func (s Set) Home(t *core.Thread) *Dispatcher {
	if len(s) > 1 {
		if e := EntryOf(t); e != nil {
			return e.home.Load()
		}
	}
	return s[0]
}

// LockHome is Home, and locks that.
func (s Set) LockHome(t *core.Thread) *Dispatcher {
	for {
		d := s.Home(t)
		if d.Lock(); d == s.Home(t) {
			return d
		}
		d.Release()
	}
}

// Admit asks the policy.
func (s Set) Admit(t *core.Thread, caller *core.Carrier) error {
	d := s[0]
	if s.Partitioned() {
		by := cpuOf(caller.Running())
		d = s.serving(by).placeNew(t, by)
	}
	d.Lock()
	defer d.Unlock()
	d.Advance(d.Runtime.Engine.Now())
	if d.peers == nil {
		d.NewEntry(t)
	}
	return d.Enrol(EntryOf(t))
}

// Times is exact, since the clock is read at every event.
func (s Set) Times(t *core.Thread) (ran, waited int64) {
	d := s.LockHome(t)
	defer d.Unlock()
	d.catchUp()
	if e := EntryOf(t); e != nil && e.queued && t.State() != core.Dead {
		waited = d.At - t.ReadyAt
	}
	return t.CPUTime, t.Waited + waited
}

// catchUp is Advance for someone who only looks. A thread that was dropped on a CPU is charged no more.
func (d *Dispatcher) catchUp() {
	if !d.Runtime.Down() {
		d.Advance(d.Runtime.Engine.Now())
	}
}

// Unstarted visits them without a lock, since visit may wake other threads.
func (s Set) Unstarted(visit func(*core.Thread)) {
	var nascent []*core.Thread
	for _, d := range s {
		d.Lock()
		for e := range d.entries.all() {
			if t := e.Thread; t.TCB == nil && t.State() != core.Dead {
				nascent = append(nascent, t)
			}
		}
		d.Unlock()
	}
	for _, t := range nascent {
		visit(t)
	}
}

// Rank is for core.Lender.
func (s Set) Rank(t *core.Thread) *wait.Rank {
	if e := EntryOf(t); s[0].Ranked && e != nil {
		return &e.rank
	}
	return nil
}
