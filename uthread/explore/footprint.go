package explore

import (
	"slices"
	"strings"
)

// A footprint is what a thread has touched. Two moves whose footprints do not conflict come to the same in either order.
type footprint struct {
	accesses   []access
	everything bool // it conflicts with any other, even an empty one
}

type access struct {
	object int // numbered from 1, as they first appear in the run
	mode   mode
}

// A mode is a way to touch an object.
type mode uint8

const (
	reading  mode = iota
	writing       // it conflicts with every mode
	lowering      // a Done, which conflicts with a Wait but not with another Done
	queueing      // a Wait that blocks with no limit: like reading, but in no race with a Done, since it ends the same after one
)

func (m mode) conflicts(other mode) bool {
	return m == writing || other == writing || (m == lowering) != (other == lowering)
}

// mostAccesses keeps footprints quick to compare. A larger one counts as everything.
const mostAccesses = 64

func (f *footprint) add(a access) {
	if !f.everything && !slices.Contains(f.accesses, a) {
		f.accesses = append(f.accesses, a)
		f.everything = len(f.accesses) > mostAccesses
	}
}

func (f *footprint) merge(other footprint) {
	f.everything = f.everything || other.everything
	for _, a := range other.accesses {
		f.add(a)
	}
}

// conflicts compares footprints from two runs, which agree on the numbers of the first known objects. Any two later
// objects may be the same one.
func (f footprint) conflicts(other footprint, known int) bool {
	if f.everything || other.everything {
		return true
	}
	for _, a := range f.accesses {
		for _, b := range other.accesses {
			if a.mode.conflicts(b.mode) && (a.object == b.object || min(a.object, b.object) > known) {
				return true
			}
		}
	}
	return false
}

// An effect is what an operation may do.
type effect uint8

const (
	touchesAnything effect = iota // so the reduction is safe with an operation that it does not know
	seesAnything                  // and changes nothing
	reads                         // its object
	writes                        // its object, and nothing else
	mayWrite                      // it only reads its object unless a Cell changes
	triesLock                     // it only reads its object if that is locked, and it leaves it locked
	spins                         // it only reads its object if the thread spins next
	sharesLock                    // it only reads its object if it does not have to wait, since readers do not see each other
	counts                        // its object is a WaitGroup; see [history.count]
)

func effectOf(operation string) effect {
	switch operation {
	case "Cond.Wait": // it unlocks a mutex too
		return touchesAnything
	case "State":
		return seesAnything
	case "Cell.Load", "atomic.Load", "chan.len", "Chan.Len", "Semaphore.Available", "Join":
		return reads
	case "Cell.Swap", "Cell.CompareAndSwap":
		return mayWrite
	case "Mutex.TryLock", "RWMutex.TryLock", "QueueLock.TryLock":
		return triesLock
	case "RWMutex.RLock":
		return sharesLock
	case "WaitGroup.Add", "WaitGroup.Done", "WaitGroup.Wait":
		return counts
	case "Go", "exit", "Park", "Unpark", "Cond.Signal", "Cond.Broadcast":
		return writes
	}
	switch kind, _, _ := strings.Cut(operation, "."); kind {
	case "Cell", "atomic", "Chan", "chan", "Mutex", "RWMutex", "QueueLock", "Semaphore", "WaitGroup", "Once", "Barrier":
		return writes
	case "SpinLock", "TASLock", "CASLock", "LLSCLock", "TicketLock", "MCSLock", "YieldLock":
		return spins
	}
	return touchesAnything
}
