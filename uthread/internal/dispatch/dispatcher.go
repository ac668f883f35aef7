// Package dispatch keeps the books between a policy and the CPUs. It is what the engines realtime and simulation have in
// common: they decide when to ask the policy, and this package does the asking, and checks the answers.
package dispatch

import (
	"cmp"
	"errors"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A Dispatcher is one queue of a policy, and the CPUs that it serves. Its methods need its lock, and read no clock: the engine
// says what time it is with Advance. set.go makes dispatchers, and has the methods of core.Engine that need nothing more.
type Dispatcher struct {
	// Fixed from the start. Those of the policy's optional interfaces that it does without are nil.
	Runtime   *core.Runtime
	Policy    policy.Policy
	Slicer    policy.Slicer
	Preempter policy.Preempter
	observer  policy.Observer
	updater   policy.Updater
	timer     policy.Timer
	Admitter  policy.Admitter
	picker    policy.Picker
	publisher policy.Publisher
	quantum   time.Duration
	Ranked    bool // the policy wants priorities inherited, and wait queues served by them
	BuiltIn   bool // it is one of package policy's own, so more is known of it than its interfaces promise
	Sliced    bool // the end of a slice matters to it even if no other thread waits here
	noted     bool // what it publishes is traced

	lock      *gort.Lock            // guards the rest, and the policy; taken after a carrier's lock and a wait queue's
	ownLock   gort.Lock             // which that is, unless it is shared
	At        int64                 // the time of the last Advance
	Slots     []Slot                // in order of CPU
	Waiting   int                   // entries that the policy holds
	entries   table                 // of every live thread in its care
	newest    **Entry               // the follower of the last to have joined a crowd in the policy
	spares    []*Entry              // see Recycle
	loans     map[*wait.Queue]*loan // see inherit.go
	running   []*policy.Task        // reused by TickPolicy
	choice                          // see choice.go
	shown                           // see publish.go
	partition                       // see partition.go
}

// A Slot is one CPU, real or simulated.
type Slot struct {
	Entry    *Entry // nil if it is idle
	SliceEnd int64
	Stale    bool   // its slice has no end, but its thread's quantum has changed: the policy must be asked again
	Last     *Entry // see Requeue
	lastWhy  policy.Reason
	Overhead int64  // simulated time that must pass before its thread runs
	barred   int    // waiting threads that may not run here; see choice.go
	declined uint64 // likewise

	// Fixed.
	CPU        int
	Dispatcher *Dispatcher
	counters   *core.CPU // on which to count what happens here; a simulation has one for all its slots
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

// Enrol takes on the entry of a new thread, and asks the policy whether to admit it.
func (d *Dispatcher) Enrol(e *Entry) (err error) {
	d.entries.add(e) // first, so that Unstarted finds it if Admit panics
	if e.restricted = d.peers == nil && e.Affinity != (policy.Affinity{}); e.restricted && d.picker == nil && !d.BuiltIn {
		err = ErrNoAffinity
	} else if d.Admitter != nil {
		err = d.Admitter.Admit(&e.Task, d.Time())
	}
	if err != nil {
		d.entries.remove(e)
		e.countIn(nil)
	}
	return err
}

// Arrive gives the policy a thread that has been created or woken, and that is in d's care or has been routed to it. by is the
// thread that did that, or nil.
func (d *Dispatcher) Arrive(t *core.Thread, why policy.Reason, by *core.Thread) {
	e := EntryOf(t)
	if !e.enrolled || d.timer != nil {
		d.receive(e)
	}
	if e.ledger != nil {
		d.repay(e)
	}
	if d.Runtime.Config.Traced {
		d.Runtime.Trace(core.ArrivedBy(why), cpuOf(by), t, by)
	}
	e.woken, t.ReadyAt = why == policy.Woken, d.At
	d.hold(e, why)
}

// receive comes before the policy is given a thread from outside.
func (d *Dispatcher) receive(e *Entry) {
	if !e.enrolled {
		d.adopt(e)
	}
	if d.timer != nil && d.Idle() {
		d.TickPolicy()
	}
}

// Idle reports whether no thread is runnable or running.
func (d *Dispatcher) Idle() bool { return d.Waiting == 0 && d.NoneRunning() }

// hold puts e in the policy's hands.
func (d *Dispatcher) hold(e *Entry, why policy.Reason) {
	e.queued, e.known = true, true
	if d.Waiting++; d.Waiting > core.CachedThreads && d.peers == nil {
		*d.newest, d.newest = e, &e.follower
	}
	if e.restricted {
		d.bar(e, +1)
	}
	d.Policy.Ready(&e.Task, why, d.Time())
	d.changed(e)
}

// changed follows each call that may have changed the policy's mind. e is what the call was about, or nil.
func (d *Dispatcher) changed(e *Entry) {
	if d.changes++; d.noted {
		d.note(e)
	}
}

// Vacate takes a thread that has Blocked or Ended off its CPU.
func (d *Dispatcher) Vacate(s *Slot, why policy.Reason) {
	e := s.Entry
	s.Entry, e.Slot = nil, nil
	if why == policy.Ended {
		d.Runtime.Trace(core.Ended, s.CPU, e.Thread, nil)
		d.entries.remove(e)
	} else {
		d.Runtime.Trace(core.Waited, s.CPU, e.Thread, nil)
		e.Release = e.Thread.Extra().Release
	}
	if d.peers != nil {
		e.countIn(nil)
	}
	if d.observer != nil {
		d.observer.Left(&e.Task, why, d.Time())
	}
	if d.Ranked && why == policy.Blocked && e.Thread.TCB.Kind == wait.Mutex {
		d.lend(e)
	}
	d.changed(e)
}

// Requeue gives a running thread back to the policy. If it is picked straight back it has not been switched,
// so tracing and counting wait for Place.
func (d *Dispatcher) Requeue(s *Slot, why policy.Reason) {
	e := s.Entry
	s.Entry, s.Last, s.lastWhy, e.Slot = nil, e, why, nil
	e.Thread.SetState(core.Runnable)
	e.Thread.ReadyAt = d.At
	d.hold(e, why)
}

// Take gets the next thread for a CPU, and its slice, from the policy, or returns nil. Unless d is Choosy, it may be placed on any.
// A bad answer stops the runtime.
func (d *Dispatcher) Take(s *Slot) *Entry {
	var e *Entry
	switch {
	case d.Waiting == 0:
	case d.Choosy():
		e = d.takeFor(s)
	default:
		task := d.Policy.Next(d.Time())
		if e = d.held(task); e == nil {
			return d.dequeue(task, "Next")
		}
		e.queued = false // this is dequeue, for the hottest path
		d.Waiting--
	}
	if e == nil {
		return nil
	}
	if e.follower != nil {
		d.foresee(e)
	}
	if d.Slicer == nil {
		e.Slice = cmp.Or(e.Quantum, d.quantum)
	} else if e.Slice = d.Slicer.Slice(&e.Task, d.Time()); e.Slice <= 0 {
		d.Runtime.Stop(badSlice(e))
		e.Slice = policy.Forever
	}
	e.Thread.Waited += d.At - e.Thread.ReadyAt
	e.Thread.SetState(core.Running)
	d.changed(e)
	return e
}

// held returns the entry of a task that the policy holds, or nil.
func (d *Dispatcher) held(task *policy.Task) *Entry {
	if task != nil {
		if e := d.entries.find(task); e != nil && e.queued {
			return e
		}
	}
	return nil
}

// dequeue checks a task that one of the policy's methods has given up, and returns its entry, or nil.
func (d *Dispatcher) dequeue(task *policy.Task, method string) *Entry {
	e := d.held(task)
	if e == nil {
		if task != nil {
			d.Runtime.Stop(notRunnable(method, task, d.entries.find(task)))
		}
		return nil
	}
	e.queued = false
	if d.Waiting--; e.restricted {
		d.bar(e, -1)
	}
	return e
}

// Place gives an idle CPU what Take returned, and accounts for any thread that Requeue took off it.
func (d *Dispatcher) Place(s *Slot, e *Entry) {
	last := s.Last
	if s.Last = nil; e != nil {
		s.Entry, e.Slot = e, s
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
			last.Thread.Preemptions++
		}
		d.Runtime.Trace(kind, s.CPU, last.Thread, nil)
	}
	if e == nil {
		return
	}
	t := e.Thread
	s.counters.Switches++
	if t.Switches++; e.Migrates(s) {
		s.counters.Migrations++
		t.Migrations++
	}
	if e.LastCPU = s.CPU; e.woken {
		e.woken = false
		s.counters.WakeUps.Add(time.Duration(d.At - t.ReadyAt))
	}
	d.Runtime.Trace(core.Ran, s.CPU, t, nil)
}

// part accounts for a thread that Requeue took off a CPU, if that is e, now that it is going to another.
func (d *Dispatcher) part(e *Entry, to *Slot) {
	for i := range d.Slots {
		if s := &d.Slots[i]; s.Last == e && s != to {
			d.Place(s, nil)
		}
	}
}

// CheckLost follows a Take that returned nil.
func (d *Dispatcher) CheckLost() {
	if d.Waiting > 0 && d.NextPolicyTick() == wait.Never && d.NoneRunning() && !d.anyHopeful() && !d.Runtime.Stopping() {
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
	d.changed(nil)
	if d.timer.NextTick() <= d.Time() {
		d.Runtime.Stop(errors.New("uthread: the Policy's Tick did not move NextTick past the present"))
	}
}

// Victim returns the CPU whose thread should be displaced, or nil. It leaves alone those that are immune.
func (d *Dispatcher) Victim(immune func(*Entry) bool) *Slot {
	if d.Preempter == nil || d.Waiting == 0 {
		return nil
	} else if d.Choosy() {
		return d.choosyVictim(immune)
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
	return nil
}

// Unpreemptible reports whether e has the option of that name.
func Unpreemptible(e *Entry) bool { return e.Thread.Extra().Unpreemptible }

// Update passes on a change to a thread's options.
func (d *Dispatcher) Update(t *core.Thread) {
	if e, x := EntryOf(t), t.Extra(); e != nil && e.enrolled {
		changed := e.Nice != int(x.Nice) || e.Quantum != core.Slice(x.Quantum)
		if e.Slot != nil && e.Slice == policy.Forever && e.Quantum != core.Slice(x.Quantum) {
			e.Slot.Stale = true
		}
		if e.readOptions(); e.countedIn != nil {
			e.countIn(d)
		}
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
	d.changed(e)
}
