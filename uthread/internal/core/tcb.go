package core

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// How code finds a TCB, and how TCBs pass from thread to thread. thread.go shows what is in one.

// TCBOf returns the TCB that c is the start of, or nil if c is nil or a coroutine's.
//
//go:norace
//go:nocheckptr
func TCBOf(c *tick.Control) *TCB { return (*TCB)(unsafe.Pointer(wait.ThreadOf(c))) }

// AsTCB is valid because every wait.Thread is the start of a TCB.
//
//go:nocheckptr
func AsTCB(t *wait.Thread) *TCB { return (*TCB)(unsafe.Pointer(t)) }

// Current returns the calling thread's TCB, or nil on a goroutine. It may be called outside the scheduler.
//
//go:norace
func Current() *TCB { return TCBOf(tick.Current()) }

// MustBeThread is Current, but panics in the name of a function of package uthread where that returns nil.
//
//go:norace
//go:nocheckptr
func MustBeThread(function string) *TCB {
	c := tick.Current()
	if c == nil || !c.Thread {
		gort.Rarely(notInThread, function)
	}
	return (*TCB)(unsafe.Pointer(c)) // as in TCBOf
}

func notInThread(function string) {
	panic(fmt.Errorf("uthread: %s %w; start one with uthread.Run", function, ErrNotInThread))
}

// carrier returns the carrier that runs t. That changes at every switch, and at any time unless t is masked.
// The conversion is valid because a thread's Line is always the first field of a Carrier.
//
//go:nocheckptr
func (t *TCB) carrier() *Carrier { return (*Carrier)(unsafe.Pointer(t.Line)) }

// CPU returns the one that t runs on, or ran on last.
func (t *TCB) CPU() *CPU { return t.cpu }

// awaitSaved waits for a thread that has left its CPU to finish switching out.
func (t *TCB) awaitSaved() {
	for b := (gort.Backoff{}); !t.Saved(); {
		b.Wait()
	}
}

func (t *TCB) ownExtra() *tcbExtra {
	if t.extra == nil {
		t.extra = new(tcbExtra)
	}
	return t.extra
}

func (r *Runtime) newTCB() *TCB {
	t := &TCB{Runtime: r}
	t.Context.Thread, t.Entry = true, threadMain
	t.Simulated = r.Virtual != nil
	t.NewStack(&t.Context)
	r.mu.Lock()
	t.index = int32(len(r.tcbs))
	r.tcbs = append(r.tcbs, t)
	r.mu.Unlock()
	return t
}

// freeTCB frees a TCB that is not running, and its stack.
func (r *Runtime) freeTCB(t *TCB) {
	r.mu.Lock()
	last := len(r.tcbs) - 1
	r.tcbs[t.index], r.tcbs[last].index = r.tcbs[last], t.index
	r.tcbs[last] = nil
	if r.tcbs = r.tcbs[:last]; last > 1024 && last < cap(r.tcbs)/4 {
		r.tcbs = append([]*TCB(nil), r.tcbs...)
	}
	r.mu.Unlock()
	t.FreeStack()
}

// TCBs lists those of r, the empty ones in pools too.
func (r *Runtime) TCBs() []*TCB {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.tcbs)
}

// adopt makes an empty TCB that of a thread which has not run yet. It will start inside the scheduler.
func (t *TCB) adopt(thread *Thread) {
	t.Thread = thread
	gort.Link(&thread.TCB, t)
	t.Identify(thread.ID)
	t.Masks = 1
	t.useRaceContext()
	if lender := t.Runtime.lender; lender != nil {
		t.SetRank(lender.Rank(thread))
	}
}

// disown drops everything that the ended thread left in t.
func (t *TCB) disown() {
	t.Thread, t.Token = nil, 0
	t.ClearRank()
	if t.extra != nil {
		gort.Rarely((*TCB).dropExtra, t)
	}
}

func (t *TCB) dropExtra() {
	t.extra.baggage.Drop()
	t.extra, t.tied = nil, false
}

// Each CPU keeps a pool of empty TCBs. Its links need no write barrier, because Runtime.tcbs keeps them all alive.
const (
	maxPooled      = 512
	maxPooledStack = 16 << 10
)

func (c *CPU) pool(t *TCB) {
	gort.Link(&t.nextFree, c.free)
	gort.Link(&c.free, t)
	c.pooled++
}

func (c *CPU) unpool() *TCB {
	t := c.free
	gort.Link(&c.free, t.nextFree)
	gort.Link(&t.nextFree, nil)
	c.pooled--
	return t
}

// Furnish gives a TCB to a thread that has never run, for a direct switch that must then follow. It returns nil if
// the thread has to be started from home: a new stack cannot be made while on a thread's.
func (c *CPU) Furnish(thread *Thread) *TCB {
	if c.free == nil || thread.ViaHome || thread.uncounted {
		return nil
	}
	t := c.unpool()
	t.adopt(thread)
	return t
}
