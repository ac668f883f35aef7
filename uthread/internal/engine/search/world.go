package search

import (
	"cmp"
	"slices"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A World is an unmodified Go program. It keeps its own wait queues and its own clock, so it needs other rules than steps.go has: it tells
// [Guests] who blocks and who wakes, and thread 1 does nothing but fire its timers. The methods are scheduler code.
type World interface {
	// Attach comes first.
	Attach(*Guests)
	// Alarm says on what terms thread 1 may be chosen.
	Alarm(others Activity) Terms
	// Over is asked at each Point, with the thread that has been running. It reports whether the run should end there.
	Over(thread uint64) bool
	// Judge returns the run's error, before the threads that are left are dropped. aborted says that the driver has ended it.
	Judge(aborted bool) error
	// Label describes a thread of the last run.
	Label(thread uint64) string
}

// Activity is what a World's threads are doing.
type Activity uint8

// The values of Activity.
const (
	Working  Activity = iota
	Polling           // all that can run are in loops that wait
	Standing          // none can run
)

// Terms say whether something is a Choice, and whether it is a preemption.
type Terms uint8

// The values of Terms.
const (
	Withheld Terms = iota
	Costly
	Free
	Pressing // it is the only choice
)

// Guests is the engine of a Session that has a World. Its exported methods are for that, and are called by the running thread, outside the
// scheduler, unless they say otherwise.
type Guests struct {
	*Session
	ready   []Choice // the threads that could run, in order; never thread 1
	polling int      // how many of those have idleness
	points  int
	yielded uint64 // the last turn at which one yielded or spun
}

// ClockThread fires the timers.
const ClockThread = 1

// Points returns how many the run has had.
//
//go:norace
func (g *Guests) Points() int { return g.points }

// Go starts a thread, and returns its number.
func (g *Guests) Go(fn func()) (thread uint64) {
	t := g.rt.NewThread(fn)
	core.Current().Spawn(t, false)
	core.Hidden(func() { thread = t.ID })
	return thread
}

// Started is the Point that follows a go statement.
func (g *Guests) Started(child uint64) {
	g.inScheduler(func(self *record) { g.stop(self, Before, "Go", g.threads[child-1].Thread) })
}

// Operate is the Point before an operation. If that may only look, a long series of them is taken for a wait.
func (g *Guests) Operate(operation string, object any, mayOnlyLook bool) {
	g.inScheduler(func(self *record) {
		if !mayOnlyLook {
			self.repeats = 0
		} else if self.repeats++; self.repeats >= MaxRepeats {
			id := self.ID
			g.stop(self, Spun, "spin", nil)
			self = &g.threads[id-1] // which may have moved
		}
		g.stop(self, Before, operation, object)
	})
}

// Yield is runtime.Gosched.
func (g *Guests) Yield() { g.inScheduler(func(self *record) { g.stop(self, Yielded, "Gosched", nil) }) }

// Block returns once the caller has been woken and chosen. Thread 1 needs no waking.
func (g *Guests) Block(operation string) {
	g.inScheduler(func(self *record) {
		g.leave(self)
		g.stop(self, Blocked, operation, nil)
	})
}

// Wake is scheduler code.
func (g *Guests) Wake(thread uint64) {
	i, _ := g.find(thread)
	g.ready = slices.Insert(g.ready, i, Choice{Thread: thread})
}

// find returns where a thread is in ready, or would be.
func (g *Guests) find(thread uint64) (i int, found bool) {
	return slices.BinarySearchFunc(g.ready, thread, func(c Choice, thread uint64) int { return cmp.Compare(c.Thread, thread) })
}

// Pick is a Point that chooses a value from 0 to n-1.
func (g *Guests) Pick(operation string, n int) (value int) {
	g.inScheduler(func(self *record) {
		if g.err == nil {
			g.points++
			value = max(g.pick(self.ID, operation, n), 0)
		}
	})
	return value
}

// Callers returns the stack of a thread that is not running. It is for Judge, as is Drop.
func (g *Guests) Callers(thread uint64) []uintptr {
	if t := g.threads[thread-1].TCB; t != nil {
		return t.Callers(core.MaxFrames)
	}
	return nil
}

// Drop ends threads where they stand.
func (g *Guests) Drop(threads []uint64) {
	var records []record
	for _, id := range threads {
		records = append(records, g.threads[id-1])
	}
	g.drop(records)
}

func (g *Guests) inScheduler(do func(self *record)) {
	t := core.Current()
	t.EnterScheduler()
	do(g.running())
	t.LeaveScheduler()
}

// stop is a Point on a thread's own stack.
func (g *Guests) stop(self *record, kind Kind, operation string, object any) {
	if t := self.Thread; g.choose(self, kind, operation, object) != t {
		t.TCB.GoHome(core.ByTick)
	}
}

// leave takes a thread out of those that could run.
func (g *Guests) leave(t *record) {
	if i, found := g.find(t.ID); found {
		g.ready = slices.Delete(g.ready, i, i+1)
	}
	if t.repeats = 0; t.idleness > 0 {
		t.idleness = 0
		g.polling--
	}
}

// choose sets and returns the thread to run, which is nil if the run is over.
func (g *Guests) choose(self *record, kind Kind, operation string, object any) *core.Thread {
	if g.chosen = nil; g.err != nil || g.World.Over(self.ID) {
		return nil
	}
	g.turns++
	g.points++
	if kind == Yielded || kind == Spun {
		if g.yielded, self.yieldedAt, self.idleness = g.turns, g.turns, self.idleness+1; self.idleness == 1 {
			g.polling++
		}
	}
	p := &g.point
	p.Thread, p.Threads, p.Kind, p.Operation, p.Object = self.ID, len(g.threads), kind, operation, object
	p.Repeats, p.Done = self.repeats, operation == "Go"
	g.list(p)
	if i := g.driver.Choose(p); i >= 0 {
		next := &g.threads[p.Choices[i].Thread-1]
		next.ranAt, next.yieldedAt, g.chosen = g.turns, 0, next.Thread
	} else if len(p.Choices) > 0 {
		g.err = ErrAborted
	}
	return g.chosen
}

// list fills in the choices, in the order that offer would. A program may have thousands of goroutines, so it mostly just copies them.
func (g *Guests) list(p *Point) {
	others := Working
	if len(g.ready) == 0 {
		others = Standing
	} else if g.polling == len(g.ready) && g.turns-g.yielded < MaxRepeats {
		others = Polling
	}
	terms, alarm := g.World.Alarm(others), Choice{Thread: ClockThread, Timeout: true}
	if terms == Pressing {
		p.Choices, p.Free = append(p.Choices[:0], alarm), 1
		return
	}
	first, _ := g.find(p.Thread)
	if p.Kind != Before {
		first, _ = g.find(p.Thread + 1)
	}
	p.Choices = append(append(p.Choices[:0], g.ready[first:]...), g.ready[:first]...)
	if p.Free = len(p.Choices); p.Kind == Before {
		p.Free = 1
	} else if g.polling > 0 {
		g.putYieldersLast(p)
	}
	if terms == Free && p.Kind != Before {
		p.Choices, p.Free = slices.Insert(p.Choices, p.Free, alarm), p.Free+1
	} else if terms != Withheld {
		p.Choices = append(p.Choices, alarm)
	}
}

// putYieldersLast makes it a preemption to run a thread that has yielded, until the others have had a turn. In a crowd it takes too long
// to tell, and no search could cover all the orders anyway.
func (g *Guests) putYieldersLast(p *Point) {
	const crowd = 32
	if len(p.Choices) > crowd {
		return
	}
	oldest := g.turns
	for _, c := range p.Choices {
		oldest = min(oldest, max(g.threads[c.Thread-1].ranAt, g.threads[c.Thread-1].yieldedAt))
	}
	g.costly = g.costly[:0]
	p.Choices = slices.DeleteFunc(p.Choices, func(c Choice) bool {
		early := g.threads[c.Thread-1].yieldedAt > oldest
		if early {
			g.costly = append(g.costly, c)
		}
		return early
	})
	p.Choices, p.Free = append(p.Choices, g.costly...), len(p.Choices)
}

// What differs in core.Engine.

// Ready is only given new threads.
func (g *Guests) Ready(t *core.Thread, _ policy.Reason, _ *core.Carrier) {
	if len(g.threads) == 0 {
		g.ready, g.polling, g.points = g.ready[:0], 0, 0
	}
	g.threads = append(g.threads, record{Thread: t, ranAt: g.turns})
	if t.ID = uint64(len(g.threads)); t.ID != ClockThread {
		g.ready = append(g.ready, Choice{Thread: t.ID})
	}
}

// Reschedule only has to choose when a thread has ended.
func (g *Guests) Reschedule(_ *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	if why != core.ByExit {
		prev.SetState(core.Runnable)
		return g.chosen
	}
	g.leave(&g.threads[prev.ID-1])
	return g.choose(&g.threads[prev.ID-1], Ended, "", nil)
}

// Step ignores weft's own operations.
func (*Guests) Step(*core.TCB, string, any) {}

// InPackage begins the Operation of a step that is inside a standard package, whose path follows.
const InPackage = "a step in package "

// A Finding is the failure of a run of a World.
type Finding struct {
	Symptom string // equal for two that seem to be the same bug
	Text    string
	// If one thread is to blame: which, what it did, where, and how many Points there had been.
	Thread     uint64
	Deed, Site string
	Points     int
	// Stuck has some of the threads that are blocked for good.
	Stuck []uint64
}

func (f *Finding) Error() string { return f.Text }
