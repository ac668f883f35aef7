package world

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"weak"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// The symptoms. That of a failed test or a crash only begins with Fault.
const (
	Deadlock = "deadlock"
	Leak     = "leak"
	Livelock = "livelock"
	Race     = "race"
	Fault    = "fault: "
)

// A Refusal ends a run that a search cannot follow. It says why.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// The reasons that are also given from outside a run.
const (
	ListsGoroutines = "it lists goroutines"
	KeepsBusy       = "it keeps busy for so long that its timers have to fire early"
)

// mainThread calls Main.
const mainThread = 2

// Judge is a part of search.World.
func (w *World) Judge(aborted bool) error {
	defer link.end()
	if w.alive > 0 {
		w.unjam()
	}
	clear(w.kept)
	w.kept = w.kept[:0]
	refuseListing(link.lister)
	switch {
	case link.refusal != "":
		return Refusal(link.refusal)
	case aborted && w.guests.Points() <= 2*w.MaxSteps:
		return search.ErrAborted
	case w.finding != nil && w.hurried:
		return Refusal(KeepsBusy)
	case w.finding != nil:
		return w.finding
	case w.excused || w.alive == 0 || w.returned != 0 && !w.Leaks:
		return nil
	}
	return w.judgeWaits()
}

// refuseListing is called as a thread waits, and as the run ends. It spares one that has failed by then, since many tests print every stack
// when they give up.
//
//go:norace
func refuseListing(thread uint64) {
	if Listed() && thread == link.lister && !link.failed {
		link.refusal = ListsGoroutines
	}
}

// Listed reports whether the last run listed goroutines.
//
//go:norace
func Listed() bool { return link.lister != 0 }

// unjam frees the locks that the run has used, since a thread that is about to be dropped may hold one that outlives it.
func (w *World) unjam() {
	for _, k := range w.kept {
		if strings.HasPrefix(k.operation, "Mutex.") {
			*(*sync.Mutex)(k.object) = sync.Mutex{}
		} else if strings.HasPrefix(k.operation, "RWMutex.") {
			*(*sync.RWMutex)(k.object) = sync.RWMutex{}
		}
	}
}

// A waiter is a thread that is left in a wait which no timer of its own will end.
type waiter struct {
	id      uint64
	locking bool
	stack   []uintptr
	objects []weak.Pointer[byte] // what it waits for
}

// isReachable is for after a collection.
func (t waiter) isReachable() bool {
	return slices.ContainsFunc(t.objects, func(p weak.Pointer[byte]) bool { return p.Value() != nil })
}

// judgeWaits decides which threads are blocked for good. Those are the ones that wait for something which nobody else can reach, and
// the collector can tell, once their own stacks are gone.
func (w *World) judgeWaits() error {
	waiters, active := w.dropWaiters()
	if len(active) > 0 && len(waiters) > 0 {
		waiters = w.beyondReach(waiters)
	}
	switch hangs := slices.ContainsFunc(waiters, func(t waiter) bool { return t.id == mainThread }); {
	case w.returned == 0 && !hangs && (len(waiters) == 0 || !w.Leaks):
		if w.Long {
			w.CutShort = true
			return nil
		}
		return w.list(Livelock, fmt.Sprintf("the test has not ended after %d steps, of which the last %d were fairly shared; if it only needs "+
			"more, raise -steps", 2*w.MaxSteps, w.MaxSteps), w.waitersOf(active))
	case hangs && w.returned == 0:
		if len(active) == 0 && (w.Parallel || link.outsiders()) && anyOutlives(waiters) {
			return Refusal("it may be waiting for a goroutine that it did not start")
		}
		return w.list(Deadlock, "the test is blocked, and nothing can wake it", waiters)
	case len(waiters) == 0:
		return nil
	}
	// A goroutine that serves a package-level channel is meant to stay, and the others may be its helpers.
	if len(active) == 0 && (!w.Shrinking || w.Background) && anyOutlives(waiters) {
		w.Background = true
		return nil
	} else if w.returned == 0 {
		return w.list(Leak, "the test has not ended, and goroutines are blocked for good", waiters)
	}
	return w.list(Leak, "the test leaves goroutines blocked for good; -leaks=false allows that", waiters)
}

// beyondReach returns the waiters that no active thread could wake. One that could be woken might go on to wake others, and its stack is
// gone too. So the others have the benefit of the doubt, unless they belong to a separate copy of the same work.
func (w *World) beyondReach(waiters []waiter) []waiter {
	runtime.GC()
	doubted, kinds := map[uint64]bool{}, map[uintptr]bool{}
	for _, t := range waiters {
		if head := w.headOf(t.id); t.isReachable() {
			doubted[head], kinds[w.threads[head-1].entry] = true, true
		}
	}
	return slices.DeleteFunc(waiters, func(t waiter) bool {
		head := w.headOf(t.id)
		return doubted[head] || len(kinds) > 1 || len(kinds) == 1 && !kinds[w.threads[head-1].entry]
	})
}

// headOf returns the child of the test's goroutine, or of a timer, that a thread descends from.
func (w *World) headOf(id uint64) uint64 {
	for w.threads[id-1].parent > mainThread {
		id = w.threads[id-1].parent
	}
	return id
}

// anyOutlives reports whether any of them waits for something, other than a lock, that is still there when the run is gone.
func anyOutlives(waiters []waiter) bool {
	waiters = slices.DeleteFunc(slices.Clone(waiters), func(t waiter) bool { return t.locking })
	if len(waiters) > 0 {
		runtime.GC()
	}
	return slices.ContainsFunc(waiters, waiter.isReachable)
}

// dropWaiters also returns the threads that could go on. Unless all are blocked, it counts among those any that has lately run.
func (w *World) dropWaiters() (waiters []waiter, active []uint64) {
	var ids []uint64
	states := link.states()
	standing := !slices.Contains(states, weftRunnable) && link.nextTimer() == 0
	lately := (w.returned + w.guests.Points()) / 2
	for i, state := range states {
		id := uint64(i + 1)
		if !standing && (state == weftRunnable || state != weftEnded && w.threads[i].since > lately) {
			active = append(active, id)
		} else if state != weftEnded {
			ids = append(ids, id)
		}
	}
	if !standing && len(active) == 0 {
		active = append(active, search.ClockThread) // for a time.AfterFunc
	}
	waiters = w.waitersOf(ids)
	for i, id := range ids {
		waiters[i].locking = states[id-1] == weftLocking
		for _, object := range link.forget(id) {
			waiters[i].objects = append(waiters[i].objects, weak.Make((*byte)(object)))
		}
	}
	w.guests.Drop(ids)
	return waiters, active
}

func (w *World) waitersOf(ids []uint64) (waiters []waiter) {
	for _, id := range ids {
		waiters = append(waiters, waiter{id: id, stack: w.guests.Callers(id)})
	}
	return waiters
}

// list returns a finding that says once where each lot of like threads is.
func (w *World) list(symptom, headline string, threads []waiter) *search.Finding {
	const most = 12
	f := &search.Finding{Symptom: symptom, Text: symptom + ": " + headline + "\n"}
	for len(threads) > 0 && len(f.Stuck) < most {
		first, before := threads[0], len(threads)
		threads = slices.DeleteFunc(threads, func(t waiter) bool { return slices.Equal(t.stack, first.stack) })
		doing := "is still going"
		if symptom != Livelock {
			doing = "waits in " + wait.InGo(w.threads[first.id-1].reason).String()
		}
		if more := before - len(threads) - 1; more > 0 {
			doing += fmt.Sprintf(", as do %d more", more)
		}
		f.Stuck, f.Text = append(f.Stuck, first.id), f.Text+"  "+w.Label(first.id)+" "+doing+"\n"+describe(first.stack)
	}
	if len(threads) > 0 {
		f.Text += fmt.Sprintf("  and so do %d others\n", len(threads))
	}
	return f
}
