package uthread

import (
	"errors"
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A dispatcher keeps the books between a policy and the CPUs, for real and simulated time alike. Its methods
// need the lock, and bring nothing up to date but through advance.
type dispatcher struct {
	rt   *Runtime
	lock gort.Lock

	policy    policy.Policy
	slicer    policy.Slicer // these are nil where the policy does without
	preempter policy.Preempter
	observer  policy.Observer
	updater   policy.Updater
	timer     policy.Timer
	admitter  policy.Admitter

	at      int64 // the time of the last advance
	slots   []slot
	entries map[*policy.Task]*entry // of every live thread
	peak    int                     // of len(entries)
	waiting int                     // entries that the policy holds
	loans   map[*wait.Queue]*loan
	running []*policy.Task // reused by tick
}

// A slot is one CPU, real or simulated.
type slot struct {
	entry    *entry // nil if it is idle
	sliceEnd int64
	stale    bool   // its slice has no end, but its thread's quantum has changed: the policy must be asked again
	alone    bool   // in real time, its slice is not being timed
	last     *entry // see requeue
	lastWhy  policy.Reason
	due      int64 // in real time, when its carrier will next reschedule unprompted
}

// An entry is a thread as the dispatcher knows it.
type entry struct {
	policy.Task
	thread   *Thread
	slot     int // -1 unless it is running
	queued   bool
	slice    time.Duration // the length of its latest
	ledger   *ledger
	workLeft int64 // in simulated time
}

func (d *dispatcher) init(r *Runtime) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("uthread: the Policy panicked in Start: %v", value)
		}
	}()
	p := r.cfg.Policy
	if starter, ok := p.(policy.Starter); ok {
		if p, err = starter.Start(policy.Machine{CPUs: r.cfg.CPUs, Quantum: slice(r.cfg.Quantum)}); err != nil {
			return fmt.Errorf("uthread: Config.Policy: %w", err)
		} else if p == nil {
			return errors.New("uthread: Config.Policy: Start returned no policy")
		}
	}
	d.rt, d.policy = r, p
	d.slicer, _ = p.(policy.Slicer)
	d.preempter, _ = p.(policy.Preempter)
	d.observer, _ = p.(policy.Observer)
	d.updater, _ = p.(policy.Updater)
	d.timer, _ = p.(policy.Timer)
	d.admitter, _ = p.(policy.Admitter)
	if p, ok := p.(policy.Prioritizer); ok {
		r.ranked = p.Prioritizes()
	}
	d.slots = make([]slot, r.cfg.CPUs)
	d.entries, d.loans = map[*policy.Task]*entry{}, map[*wait.Queue]*loan{}
	return nil
}

// unlock, when deferred, releases the lock and turns a panic of the policy into the runtime's error.
func (d *dispatcher) unlock() {
	if value := recover(); value != nil {
		d.rt.stop(newHookPanic("Policy", value))
	}
	d.lock.Unlock()
}

// time returns the time to give the policy.
func (d *dispatcher) time() time.Duration { return d.rt.since(d.at) }

// advance moves the books on to now, and charges the running threads.
func (d *dispatcher) advance(now int64) {
	elapsed := now - d.at
	if elapsed <= 0 {
		return
	}
	d.at = now
	for i := range d.slots {
		if e := d.slots[i].entry; e != nil {
			e.thread.cpuTime += elapsed
			e.CPUTime = time.Duration(e.thread.cpuTime)
		}
	}
}

func (d *dispatcher) enrol(t *Thread) error {
	s := t.ownSettings()
	e := &entry{thread: t, slot: -1}
	e.Task = policy.Task{ID: t.id, Name: s.name, Priority: s.priority, Nice: s.nice, Estimate: s.estimate,
		Quantum: slice(s.quantum), Periodic: s.periodic, Release: s.release}
	if d.rt.ranked {
		e.ledger = &ledger{rank: wait.NewRank(e.Priority)}
	}
	s.entry = e
	d.entries[&e.Task] = e // first, so that unstarted finds it if Admit panics
	d.peak = max(d.peak, len(d.entries))
	if d.admitter != nil {
		if err := d.admitter.Admit(&e.Task, d.time()); err != nil {
			d.forget(e)
			return err
		}
	}
	return nil
}

// arrive gives the policy a thread that has been created or woken. by is the thread that did that, or nil.
func (d *dispatcher) arrive(t *Thread, why policy.Reason, by *Thread) {
	cpu := -1
	if by != nil {
		cpu = by.extra.entry.slot
	}
	if d.idle() {
		d.tick()
	}
	e := t.extra.entry
	d.repay(e)
	d.rt.trace(arrivedBy(why), cpu, t, by)
	d.enqueue(e, why)
}

// idle reports whether no thread is runnable or running.
func (d *dispatcher) idle() bool { return d.waiting == 0 && d.noneRunning() }

func (d *dispatcher) enqueue(e *entry, why policy.Reason) {
	e.queued, e.thread.readyAt = true, d.at
	d.waiting++
	d.policy.Ready(&e.Task, why, d.time())
}

// vacate takes the running thread off a CPU.
func (d *dispatcher) vacate(cpu int, why policy.Reason) {
	e := d.slots[cpu].entry
	d.slots[cpu].entry, e.slot = nil, -1
	switch why {
	case policy.Blocked:
		d.rt.trace(Waited, cpu, e.thread, nil)
		e.Release = e.thread.extra.release
	case policy.Ended:
		d.rt.trace(Ended, cpu, e.thread, nil)
		d.forget(e)
	default:
		e.thread.setState(Runnable)
		d.enqueue(e, why)
		return
	}
	if d.observer != nil {
		d.observer.Left(&e.Task, why, d.time())
	}
	if why == policy.Blocked {
		d.lend(e)
	}
}

func (d *dispatcher) forget(e *entry) {
	delete(d.entries, &e.Task)
	if d.peak > 1024 && len(d.entries) < d.peak/8 { // a map never shrinks
		d.entries, d.peak = maps.Collect(maps.All(d.entries)), len(d.entries)
	}
}

// requeue gives a running thread back to the policy. If it is picked straight back it has not been switched,
// so tracing and counting wait for place.
func (d *dispatcher) requeue(cpu int, why policy.Reason) {
	d.slots[cpu].last, d.slots[cpu].lastWhy = d.slots[cpu].entry, why
	d.vacate(cpu, why)
}

// fill asks the policy for a thread for an idle CPU.
func (d *dispatcher) fill(cpu int) *entry {
	e := d.take()
	d.place(cpu, e)
	if e == nil {
		d.checkLost()
	}
	return e
}

// take gets the next thread and its slice from the policy, or returns nil.
func (d *dispatcher) take() *entry {
	if d.waiting == 0 {
		return nil
	}
	e := d.pick()
	if e != nil {
		d.waiting--
		e.queued, e.slice = false, d.sliceOf(e)
		e.thread.waited += d.at - e.thread.readyAt
		e.thread.setState(Running)
	}
	return e
}

// place gives an idle CPU what take returned.
func (d *dispatcher) place(cpu int, e *entry) {
	s := &d.slots[cpu]
	same := e != nil && e == s.last
	if same {
		s.last = nil
	}
	d.noteLeft(cpu)
	if e == nil {
		return
	}
	s.entry, e.slot = e, cpu
	s.sliceEnd, s.stale = wait.Later(d.at, e.slice), false
	if !same {
		d.counters(cpu).switches++
		d.rt.trace(Ran, cpu, e.thread, nil)
	}
}

// checkLost follows a take that returned nil.
func (d *dispatcher) checkLost() {
	if d.waiting > 0 && d.nextTick() == wait.Never && d.noneRunning() && !d.rt.stopping.Load() {
		d.rt.stop(errors.New("uthread: the Policy's Next returned nil with every CPU idle and no tick due, but it holds " +
			strconv.Itoa(d.waiting) + " runnable threads"))
	}
}

// noteLeft accounts for the thread that requeue took off a CPU.
func (d *dispatcher) noteLeft(cpu int) {
	s := &d.slots[cpu]
	if s.last == nil {
		return
	}
	kind := Yielded
	if s.lastWhy != policy.Yielded {
		kind = Preempted
		d.counters(cpu).preemptions++
	}
	d.rt.trace(kind, cpu, s.last.thread, nil)
	s.last = nil
}

func (d *dispatcher) counters(slot int) *cpu { return d.rt.cpus[slot%len(d.rt.cpus)] }

func (d *dispatcher) pick() *entry {
	task := d.policy.Next(d.time())
	if task == nil {
		return nil
	}
	e := d.entries[task]
	switch {
	case e == nil:
		d.rt.stop(errors.New("uthread: the Policy's Next returned a Task (ID " + strconv.FormatUint(task.ID, 10) +
			") that is not runnable: it has ended, or is not one that Ready was given"))
	case !e.queued:
		d.rt.stop(errors.New("uthread: the Policy's Next returned " + e.thread.label() + ", which is not runnable but " +
			e.thread.loadState().String()))
	default:
		return e
	}
	return nil
}

func (d *dispatcher) noneRunning() bool {
	for i := range d.slots {
		if d.slots[i].entry != nil {
			return false
		}
	}
	return true
}

func (d *dispatcher) sliceOf(e *entry) time.Duration {
	length := e.Quantum
	if d.slicer != nil {
		if length = d.slicer.Slice(&e.Task, d.time()); length <= 0 {
			d.rt.stop(errors.New("uthread: the Policy's Slice returned " + length.String() + " for " + e.thread.label() + "; it must be positive"))
			return policy.Forever
		}
	} else if length == 0 {
		length = slice(d.rt.cfg.Quantum)
	}
	return length
}

// nextTick returns when the policy's timer is due, if it is running.
func (d *dispatcher) nextTick() int64 {
	if d.timer == nil || d.idle() {
		return wait.Never
	}
	return wait.Later(d.rt.epoch, d.timer.NextTick())
}

// tick runs the policy's timer if it is due.
func (d *dispatcher) tick() {
	if d.timer == nil || d.timer.NextTick() > d.time() {
		return
	}
	d.running = d.running[:0]
	for i := range d.slots {
		if e := d.slots[i].entry; e != nil {
			d.running = append(d.running, &e.Task)
		}
	}
	d.timer.Tick(d.running, d.time())
	clear(d.running)
	if d.timer.NextTick() <= d.time() {
		d.rt.stop(errors.New("uthread: the Policy's Tick did not move NextTick past the present"))
	}
}

// victim returns the CPU whose thread should be displaced, or -1. It leaves alone those that are immune.
func (d *dispatcher) victim(immune func(*entry) bool) int {
	if d.preempter == nil || d.waiting == 0 {
		return -1
	}
	var lowest *entry
	for i := range d.slots {
		e := d.slots[i].entry
		if e != nil && !immune(e) && (lowest == nil || d.preempter.Outranks(&lowest.Task, &e.Task)) {
			lowest = e
		}
	}
	if best := d.preempter.Peek(d.time()); lowest != nil && best != nil && d.preempter.Outranks(best, &lowest.Task) {
		return lowest.slot
	}
	return -1
}

func unpreemptible(e *entry) bool { return e.thread.extra.unpreemptible }

// update passes on a change to a thread's settings.
func (d *dispatcher) update(t *Thread) {
	s := t.extra
	if e := s.entry; e != nil && d.entries[&e.Task] != nil {
		changed := e.Nice != s.nice || e.Quantum != slice(s.quantum)
		if e.slot >= 0 && e.slice == policy.Forever && e.Quantum != slice(s.quantum) {
			d.slots[e.slot].stale = true
		}
		e.Nice, e.Quantum = s.nice, slice(s.quantum)
		if !d.reprioritize(e) && changed {
			d.notify(e)
		}
	}
}

// notify tells the policy of a change to e, unless it has yet to be given e.
func (d *dispatcher) notify(e *entry) {
	if d.updater != nil && (e.queued || e.thread.loadState() != Nascent) {
		d.updater.Changed(&e.Task, d.time())
	}
}

// The rest serve the engine interface, and so take the lock.

// ending frees the CPU before anyone can join t, so a joiner finds its account closed and its capacity free.
func (d *dispatcher) ending(_ *carrier, t *Thread) {
	d.lock.Lock()
	defer d.unlock()
	d.advance(d.rt.engine.now())
	d.vacate(t.extra.entry.slot, policy.Ended)
}

func (d *dispatcher) times(t *Thread) (ran, waited int64) {
	d.lock.Lock()
	defer d.unlock()
	if !d.rt.down.Load() { // a thread that was dropped on a CPU is charged no more
		d.advance(d.rt.engine.now())
	}
	if e := t.settings().entry; e != nil && e.queued && t.loadState() != Dead {
		waited = d.at - t.readyAt
	}
	return t.cpuTime, t.waited + waited
}

func (d *dispatcher) unstarted(visit func(*Thread)) {
	var nascent []*Thread
	d.lock.Lock()
	for _, e := range d.entries {
		if t := e.thread; t.task == nil && t.loadState() != Dead {
			nascent = append(nascent, t)
		}
	}
	d.lock.Unlock()
	for _, t := range nascent {
		visit(t)
	}
}

func (d *dispatcher) admit(t *Thread) error {
	d.lock.Lock()
	defer d.unlock()
	d.advance(d.rt.engine.now())
	return d.enrol(t)
}
