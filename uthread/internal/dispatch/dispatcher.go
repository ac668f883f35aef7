// Package dispatch keeps the books between a policy and the CPUs. It is what the engines realtime and simulation have in
// common: they decide when to ask the policy, and this package does the asking, and checks the answers.
package dispatch

import (
	"errors"
	"fmt"
	"maps"
	"strconv"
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
	admitter  policy.Admitter
	Ranked    bool // the policy wants priorities inherited, and wait queues served by them

	lock    gort.Lock               // guards the rest, and the policy; taken after a carrier's lock and a wait queue's
	At      int64                   // the time of the last Advance
	Slots   []Slot                  // by CPU
	Waiting int                     // entries that the policy holds
	entries map[*policy.Task]*Entry // of every live thread
	peak    int                     // of len(entries)
	loans   map[*wait.Queue]*loan   // see inherit.go
	running []*policy.Task          // reused by TickPolicy
}

// A Slot is one CPU, real or simulated.
type Slot struct {
	Entry    *Entry // nil if it is idle
	SliceEnd int64
	Stale    bool   // its slice has no end, but its thread's quantum has changed: the policy must be asked again
	Last     *Entry // see Requeue
	lastWhy  policy.Reason
}

// An Entry is a thread as the dispatcher knows it. It is the thread's EngineData.
type Entry struct {
	policy.Task // as the policy knows it
	Thread      *core.Thread
	Slot        int           // -1 unless it is running
	queued      bool          // the policy holds it
	Slice       time.Duration // the length of its latest slice
	ledger      *ledger
	WorkLeft    int64 // of its call of Work, in simulated time
}

// EntryOf returns the entry of t, which is nil until t has been admitted.
func EntryOf(t *core.Thread) *Entry {
	e, _ := t.Extra().EngineData.(*Entry)
	return e
}

// Start starts the policy.
func (d *Dispatcher) Start(r *core.Runtime) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("uthread: the Policy panicked in Start: %v", value)
		}
	}()
	p := d.Policy
	if starter, ok := p.(policy.Starter); ok {
		if p, err = starter.Start(policy.Machine{CPUs: r.Config.CPUs, Quantum: core.Slice(r.Config.Quantum)}); err != nil {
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
	d.admitter, _ = p.(policy.Admitter)
	if p, ok := p.(policy.Prioritizer); ok {
		d.Ranked = p.Prioritizes()
	}
	d.Slots = make([]Slot, r.Config.CPUs)
	d.entries, d.loans = map[*policy.Task]*Entry{}, map[*wait.Queue]*loan{}
	return nil
}

// Lock takes the lock.
func (d *Dispatcher) Lock() { d.lock.Lock() }

// Unlock, when deferred, releases the lock and turns a panic of the policy into the runtime's error.
func (d *Dispatcher) Unlock() {
	if value := recover(); value != nil {
		d.Runtime.Stop(core.HookPanic("Policy", value))
	}
	d.lock.Unlock()
}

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

// enrol makes the entry of a new thread, and asks the policy whether to admit it.
func (d *Dispatcher) enrol(t *core.Thread) error {
	x := t.OwnExtra()
	e := &Entry{Thread: t, Slot: -1}
	e.Task = policy.Task{ID: t.ID, Name: x.Name, Priority: x.Priority, Nice: int(x.Nice), Estimate: x.Estimate,
		Quantum: core.Slice(x.Quantum), Periodic: x.Periodic, Release: x.Release}
	if d.Ranked {
		e.ledger, x.Rank = new(ledger), wait.NewRank(e.Priority)
	}
	x.EngineData = e
	d.entries[&e.Task] = e // first, so that Unstarted finds it if Admit panics
	d.peak = max(d.peak, len(d.entries))
	if d.admitter != nil {
		if err := d.admitter.Admit(&e.Task, d.Time()); err != nil {
			d.forget(e)
			return err
		}
	}
	return nil
}

// Arrive gives the policy a thread that has been created or woken. by is the thread that did that, or nil.
func (d *Dispatcher) Arrive(t *core.Thread, why policy.Reason, by *core.Thread) {
	cpu := -1
	if by != nil {
		cpu = EntryOf(by).Slot
	}
	if d.Idle() {
		d.TickPolicy()
	}
	e := EntryOf(t)
	d.repay(e)
	d.Runtime.Trace(core.ArrivedBy(why), cpu, t, by)
	d.enqueue(e, why)
}

// Idle reports whether no thread is runnable or running.
func (d *Dispatcher) Idle() bool { return d.Waiting == 0 && d.NoneRunning() }

func (d *Dispatcher) enqueue(e *Entry, why policy.Reason) {
	e.queued, e.Thread.ReadyAt = true, d.At
	d.Waiting++
	d.Policy.Ready(&e.Task, why, d.Time())
}

// Vacate takes the running thread off a CPU.
func (d *Dispatcher) Vacate(cpu int, why policy.Reason) {
	e := d.Slots[cpu].Entry
	d.Slots[cpu].Entry, e.Slot = nil, -1
	switch why {
	case policy.Blocked:
		d.Runtime.Trace(core.Waited, cpu, e.Thread, nil)
		e.Release = e.Thread.Extra().Release
	case policy.Ended:
		d.Runtime.Trace(core.Ended, cpu, e.Thread, nil)
		d.forget(e)
	default:
		e.Thread.SetState(core.Runnable)
		d.enqueue(e, why)
		return
	}
	if d.observer != nil {
		d.observer.Left(&e.Task, why, d.Time())
	}
	if why == policy.Blocked {
		d.lend(e)
	}
}

func (d *Dispatcher) forget(e *Entry) {
	delete(d.entries, &e.Task)
	if d.peak > 1024 && len(d.entries) < d.peak/8 { // a map never shrinks
		d.entries, d.peak = maps.Collect(maps.All(d.entries)), len(d.entries)
	}
}

// Requeue gives a running thread back to the policy. If it is picked straight back it has not been switched,
// so tracing and counting wait for Place.
func (d *Dispatcher) Requeue(cpu int, why policy.Reason) {
	d.Slots[cpu].Last, d.Slots[cpu].lastWhy = d.Slots[cpu].Entry, why
	d.Vacate(cpu, why)
}

// Fill asks the policy for a thread for an idle CPU.
func (d *Dispatcher) Fill(cpu int) *Entry {
	e := d.Take()
	d.Place(cpu, e)
	if e == nil {
		d.CheckLost()
	}
	return e
}

// Take gets the next thread and its slice from the policy, or returns nil.
func (d *Dispatcher) Take() *Entry {
	if d.Waiting == 0 {
		return nil
	}
	e := d.pick()
	if e != nil {
		d.Waiting--
		e.queued, e.Slice = false, d.sliceOf(e)
		e.Thread.Waited += d.At - e.Thread.ReadyAt
		e.Thread.SetState(core.Running)
	}
	return e
}

// Place gives an idle CPU what Take returned.
func (d *Dispatcher) Place(cpu int, e *Entry) {
	s := &d.Slots[cpu]
	same := e != nil && e == s.Last
	if same {
		s.Last = nil
	}
	d.NoteLeft(cpu)
	if e == nil {
		return
	}
	s.Entry, e.Slot = e, cpu
	s.SliceEnd, s.Stale = wait.Later(d.At, e.Slice), false
	if !same {
		d.counters(cpu).Switches++
		d.Runtime.Trace(core.Ran, cpu, e.Thread, nil)
	}
}

// CheckLost follows a Take that returned nil.
func (d *Dispatcher) CheckLost() {
	if d.Waiting > 0 && d.NextPolicyTick() == wait.Never && d.NoneRunning() && !d.Runtime.Stopping() {
		d.Runtime.Stop(errors.New("uthread: the Policy's Next returned nil with every CPU idle and no tick due, but it holds " +
			strconv.Itoa(d.Waiting) + " runnable threads"))
	}
}

// NoteLeft accounts for the thread that Requeue took off a CPU.
func (d *Dispatcher) NoteLeft(cpu int) {
	s := &d.Slots[cpu]
	if s.Last == nil {
		return
	}
	kind := core.Yielded
	if s.lastWhy != policy.Yielded {
		kind = core.Preempted
		d.counters(cpu).Preemptions++
	}
	d.Runtime.Trace(kind, cpu, s.Last.Thread, nil)
	s.Last = nil
}

// counters returns the CPU on which to count what happens in a slot. A simulation has one for them all.
func (d *Dispatcher) counters(slot int) *core.CPU { return d.Runtime.CPUs[slot%len(d.Runtime.CPUs)] }

// pick is where the policy chooses. A bad answer stops the runtime.
func (d *Dispatcher) pick() *Entry {
	task := d.Policy.Next(d.Time())
	if task == nil {
		return nil
	}
	e := d.entries[task]
	switch {
	case e == nil:
		d.Runtime.Stop(errors.New("uthread: the Policy's Next returned a Task (ID " + strconv.FormatUint(task.ID, 10) +
			") that is not runnable: it has ended, or is not one that Ready was given"))
	case !e.queued:
		d.Runtime.Stop(errors.New("uthread: the Policy's Next returned " + e.Thread.Label() + ", which is not runnable but " +
			e.Thread.State().String()))
	default:
		return e
	}
	return nil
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

func (d *Dispatcher) sliceOf(e *Entry) time.Duration {
	length := e.Quantum
	if d.Slicer != nil {
		if length = d.Slicer.Slice(&e.Task, d.Time()); length <= 0 {
			d.Runtime.Stop(errors.New("uthread: the Policy's Slice returned " + length.String() + " for " + e.Thread.Label() + "; it must be positive"))
			return policy.Forever
		}
	} else if length == 0 {
		length = core.Slice(d.Runtime.Config.Quantum)
	}
	return length
}

// NextPolicyTick returns when the policy's timer is due, if it is running.
func (d *Dispatcher) NextPolicyTick() int64 {
	if d.timer == nil || d.Idle() {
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
	if e, x := EntryOf(t), t.Extra(); e != nil && d.entries[&e.Task] != nil {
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
