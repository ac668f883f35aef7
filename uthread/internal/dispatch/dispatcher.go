// Package dispatch keeps the books between a policy and the CPUs. It is what the engines realtime and simulation have in
// common: they decide when to ask the policy, and this package does the asking, and checks the answers.
package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A Dispatcher is embedded in an engine. This file's methods need its lock, and read no clock: the engine says what time it
// is with Advance. engine.go has the methods of core.Engine that need nothing more.
type Dispatcher struct {
	// Fixed by Start. Those of the policy's optional interfaces that it does without are nil.
	Runtime   *core.Runtime
	Policy    policy.Policy // set by the engine
	Slicer    policy.Slicer
	Preempter policy.Preempter
	observer  policy.Observer
	updater   policy.Updater
	timer     policy.Timer
	Admitter  policy.Admitter
	quantum   time.Duration
	Ranked    bool // the policy wants priorities inherited, and wait queues served by them

	lock    gort.Lock             // guards the rest, and the policy; taken after a carrier's lock and a wait queue's
	At      int64                 // the time of the last Advance
	Slots   []Slot                // by CPU
	Waiting int                   // entries that the policy holds
	entries table                 // of every live thread
	newest  **Entry               // the follower of the last to have joined a crowd in the policy
	spares  []*Entry              // see Recycle
	loans   map[*wait.Queue]*loan // see inherit.go
	running []*policy.Task        // reused by TickPolicy
}

// A Slot is one CPU, real or simulated.
type Slot struct {
	Entry    *Entry // nil if it is idle
	SliceEnd int64
	Stale    bool   // its slice has no end, but its thread's quantum has changed: the policy must be asked again
	Last     *Entry // see Requeue
	lastWhy  policy.Reason
	counters *core.CPU // on which to count what happens here; a simulation has one for all its slots
}

// Start starts the policy.
func (d *Dispatcher) Start(r *core.Runtime) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("uthread: the Policy panicked in Start: %v", value)
		}
	}()
	p := d.Policy
	d.quantum = core.Slice(r.Config.Quantum)
	if starter, ok := p.(policy.Starter); ok {
		if p, err = starter.Start(policy.Machine{CPUs: r.Config.CPUs, Quantum: d.quantum}); err != nil {
			return fmt.Errorf("uthread: Config.Policy: %w", err)
		} else if p == nil {
			return errors.New("uthread: Config.Policy: Start returned no policy")
		}
	}
	d.Runtime, d.Policy = r, p
	d.Slicer, _ = p.(policy.Slicer)
	d.Preempter, _ = p.(policy.Preempter)
	d.observer, _ = p.(policy.Observer)
	d.updater, _ = p.(policy.Updater)
	d.timer, _ = p.(policy.Timer)
	d.Admitter, _ = p.(policy.Admitter)
	if p, ok := p.(policy.Prioritizer); ok {
		d.Ranked = p.Prioritizes()
	}
	d.Slots = make([]Slot, r.Config.CPUs)
	for i := range d.Slots {
		d.Slots[i].counters = r.CPUs[i%len(r.CPUs)]
	}
	d.entries.resize()
	d.newest = new(*Entry)
	d.loans = map[*wait.Queue]*loan{}
	return nil
}

// Lock takes the lock.
func (d *Dispatcher) Lock() { d.lock.Lock() }

// Unlock, when deferred, releases the lock and turns a panic of the policy into the runtime's error.
func (d *Dispatcher) Unlock() { d.Rescue(recover()) }

// Rescue is Unlock for a caller that has called recover itself.
func (d *Dispatcher) Rescue(panicked any) {
	if panicked != nil {
		d.Runtime.Stop(core.HookPanic("Policy", panicked))
	}
	d.Release()
}

// Release is Unlock for a caller that is not panicking.
func (d *Dispatcher) Release() { d.lock.Unlock() }

// Time returns the time to give the policy.
func (d *Dispatcher) Time() time.Duration { return d.Runtime.Since(d.At) }

// Advance moves the books on to now, and charges the running threads.
func (d *Dispatcher) Advance(now int64) {
	elapsed := now - d.At
	if elapsed <= 0 {
		return
	}
	d.At = now
	for i := range d.Slots {
		if e := d.Slots[i].Entry; e != nil {
			e.Thread.CPUTime += elapsed
			e.CPUTime = time.Duration(e.Thread.CPUTime)
		}
	}
}

// Enrol makes the entry of a new thread, and asks the policy whether to admit it.
func (d *Dispatcher) Enrol(t *core.Thread) error {
	e := d.newEntry(t)
	d.entries.add(e) // first, so that Unstarted finds it if Admit panics
	if d.Admitter != nil {
		if err := d.Admitter.Admit(&e.Task, d.Time()); err != nil {
			d.entries.remove(e)
			return err
		}
	}
	return nil
}

// Arrive gives the policy a thread that has been created or woken. by is the thread that did that, or nil.
func (d *Dispatcher) Arrive(t *core.Thread, why policy.Reason, by *core.Thread) {
	cpu := -1
	if by != nil && EntryOf(by) != nil {
		cpu = EntryOf(by).Slot
	}
	if d.timer != nil && d.Idle() {
		d.TickPolicy()
	}
	e := EntryOf(t)
	if e.ledger != nil {
		d.repay(e)
	}
	d.Runtime.Trace(core.ArrivedBy(why), cpu, t, by)
	d.hold(e)
	d.Policy.Ready(&e.Task, why, d.Time())
}

// Wake is Arrive for a thread whose wait has reached its limit.
func (d *Dispatcher) Wake(t *core.Thread) { d.Arrive(t, policy.Woken, nil) }

// Idle reports whether no thread is runnable or running.
func (d *Dispatcher) Idle() bool { return d.Waiting == 0 && d.NoneRunning() }

// hold counts e as being in the policy's hands.
func (d *Dispatcher) hold(e *Entry) {
	e.queued, e.Thread.ReadyAt = true, d.At
	if d.Waiting++; d.Waiting > core.CachedThreads {
		*d.newest, d.newest = e, &e.follower
	}
}

// Vacate takes a thread that has Blocked or Ended off its CPU.
func (d *Dispatcher) Vacate(cpu int, why policy.Reason) {
	s := &d.Slots[cpu]
	e := s.Entry
	s.Entry, e.Slot = nil, -1
	if why == policy.Ended {
		d.Runtime.Trace(core.Ended, cpu, e.Thread, nil)
		d.entries.remove(e)
	} else {
		d.Runtime.Trace(core.Waited, cpu, e.Thread, nil)
		e.Release = e.Thread.Extra().Release
	}
	if d.observer != nil {
		d.observer.Left(&e.Task, why, d.Time())
	}
	if d.Ranked && why == policy.Blocked && e.Thread.TCB.Kind == wait.Mutex {
		d.lend(e)
	}
}

// Requeue gives a running thread back to the policy. If it is picked straight back it has not been switched,
// so tracing and counting wait for Place.
func (d *Dispatcher) Requeue(cpu int, why policy.Reason) {
	s := &d.Slots[cpu]
	e := s.Entry
	s.Entry, s.Last, s.lastWhy, e.Slot = nil, e, why, -1
	e.Thread.SetState(core.Runnable)
	d.hold(e)
	d.Policy.Ready(&e.Task, why, d.Time())
}

// Take gets the next thread and its slice from the policy, or returns nil. A bad answer stops the runtime.
func (d *Dispatcher) Take() *Entry {
	if d.Waiting == 0 {
		return nil
	}
	task := d.Policy.Next(d.Time())
	if task == nil {
		return nil
	}
	e := d.entries.find(task)
	if e == nil || !e.queued {
		d.Runtime.Stop(notRunnable(task, e))
		return nil
	}
	d.Waiting--
	if e.queued = false; e.follower != nil {
		d.foresee(e)
	}
	if d.Slicer == nil {
		e.Slice = cmp.Or(e.Quantum, d.quantum)
	} else if e.Slice = d.Slicer.Slice(task, d.Time()); e.Slice <= 0 {
		d.Runtime.Stop(badSlice(e))
		e.Slice = policy.Forever
	}
	e.Thread.Waited += d.At - e.Thread.ReadyAt
	e.Thread.SetState(core.Running)
	return e
}

// Place gives an idle CPU what Take returned, and accounts for any thread that Requeue took off it.
func (d *Dispatcher) Place(cpu int, e *Entry) {
	s := &d.Slots[cpu]
	last := s.Last
	if s.Last = nil; e != nil {
		s.Entry, e.Slot = e, cpu
		s.SliceEnd, s.Stale = wait.Later(d.At, e.Slice), false
	}
	if e == last {
		return
	}
	if last != nil {
		kind := core.Yielded
		if s.lastWhy != policy.Yielded {
			kind = core.Preempted
			s.counters.Preemptions++
		}
		d.Runtime.Trace(kind, cpu, last.Thread, nil)
	}
	if e != nil {
		s.counters.Switches++
		d.Runtime.Trace(core.Ran, cpu, e.Thread, nil)
	}
}

// CheckLost follows a Take that returned nil.
func (d *Dispatcher) CheckLost() {
	if d.Waiting > 0 && d.NextPolicyTick() == wait.Never && d.NoneRunning() && !d.Runtime.Stopping() {
		d.Runtime.Stop(lostThreads(d.Waiting))
	}
}

// NoneRunning reports whether every CPU is idle.
func (d *Dispatcher) NoneRunning() bool {
	for i := range d.Slots {
		if d.Slots[i].Entry != nil {
			return false
		}
	}
	return true
}

// Timed reports whether the policy has a timer, and that is running.
func (d *Dispatcher) Timed() bool { return d.timer != nil && !d.Idle() }

// NextPolicyTick returns when that is due.
func (d *Dispatcher) NextPolicyTick() int64 {
	if d.timer == nil {
		return wait.Never
	}
	return d.nextPolicyTick()
}

func (d *Dispatcher) nextPolicyTick() int64 {
	if d.Idle() {
		return wait.Never
	}
	return wait.Later(d.Runtime.Epoch, d.timer.NextTick())
}

// TickPolicy runs the policy's timer if it is due.
func (d *Dispatcher) TickPolicy() {
	if d.timer == nil || d.timer.NextTick() > d.Time() {
		return
	}
	d.running = d.running[:0]
	for i := range d.Slots {
		if e := d.Slots[i].Entry; e != nil {
			d.running = append(d.running, &e.Task)
		}
	}
	d.timer.Tick(d.running, d.Time())
	clear(d.running)
	if d.timer.NextTick() <= d.Time() {
		d.Runtime.Stop(errors.New("uthread: the Policy's Tick did not move NextTick past the present"))
	}
}

// Victim returns the CPU whose thread should be displaced, or -1. It leaves alone those that are immune.
func (d *Dispatcher) Victim(immune func(*Entry) bool) int {
	if d.Preempter == nil || d.Waiting == 0 {
		return -1
	}
	var lowest *Entry
	for i := range d.Slots {
		e := d.Slots[i].Entry
		if e != nil && !immune(e) && (lowest == nil || d.Preempter.Outranks(&lowest.Task, &e.Task)) {
			lowest = e
		}
	}
	if best := d.Preempter.Peek(d.Time()); lowest != nil && best != nil && d.Preempter.Outranks(best, &lowest.Task) {
		return lowest.Slot
	}
	return -1
}

// Unpreemptible reports whether e has the option of that name.
func Unpreemptible(e *Entry) bool { return e.Thread.Extra().Unpreemptible }

// Update passes on a change to a thread's options.
func (d *Dispatcher) Update(t *core.Thread) {
	if e, x := EntryOf(t), t.Extra(); e != nil && e.enrolled {
		changed := e.Nice != int(x.Nice) || e.Quantum != core.Slice(x.Quantum)
		if e.Slot >= 0 && e.Slice == policy.Forever && e.Quantum != core.Slice(x.Quantum) {
			d.Slots[e.Slot].Stale = true
		}
		e.Nice, e.Quantum = int(x.Nice), core.Slice(x.Quantum)
		if !d.reprioritize(e) && changed {
			d.notify(e)
		}
	}
}

// notify tells the policy of a change to e, unless it has yet to be given e.
func (d *Dispatcher) notify(e *Entry) {
	if d.updater != nil && (e.queued || e.Thread.State() != core.Nascent) {
		d.updater.Changed(&e.Task, d.Time())
	}
}
