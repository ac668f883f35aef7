package dispatch

import (
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// An Entry is a thread as the dispatcher knows it. It is the thread's EngineData.
type Entry struct {
	Thread   *core.Thread
	Slot     int           // -1 unless it is running
	Slice    time.Duration // the length of its latest slice
	queued   bool          // the policy holds it
	enrolled bool          // the table does
	follower *Entry        // the next that the policy was given; see foresee
	chain    *Entry        // in the table

	policy.Task // as the policy knows it

	rank     wait.Rank
	ledger   *ledger // nil until it first lends or borrows a priority
	WorkLeft int64   // of its call of Work, in simulated time
}

// EntryOf returns the entry of t, which is nil until t has been admitted, and after Recycle.
func EntryOf(t *core.Thread) *Entry { return *core.EngineData[Entry](t) }

func (d *Dispatcher) newEntry(t *core.Thread) (e *Entry) {
	if last := len(d.spares) - 1; last >= 0 {
		e, d.spares = d.spares[last], d.spares[:last]
	} else {
		e = new(Entry)
	}
	x := t.Extra()
	e.Thread, e.Slot = t, -1
	e.ID, e.Name, e.Priority, e.Nice, e.Estimate = t.ID, x.Name, x.Priority, int(x.Nice), x.Estimate
	e.Quantum, e.Periodic, e.Release = core.Slice(x.Quantum), x.Periodic, x.Release
	e.CPUTime = 0
	e.rank.Reset(e.Priority)
	*core.EngineData[Entry](t) = e
	return e
}

// Recycle keeps the entry of a thread that has Ended, with its Task's Data, for a later thread. Only the built-in policies allow
// for that: anyone else's may remember a Task by its address.
func (d *Dispatcher) Recycle(t *core.Thread) {
	const maxSpares = 256
	if e := EntryOf(t); len(d.spares) < maxSpares && e.ledger == nil { // a loan may name one that has a ledger
		*core.EngineData[Entry](t), e.Thread = nil, nil
		d.spares = append(d.spares, e)
	}
}

// foresee is for an entry that the policy has chosen from a crowd too large for the processor's caches. Most policies take
// equals in the order they came, so those that came after it are probably next.
func (d *Dispatcher) foresee(e *Entry) {
	var next [4]*Entry
	f := e.follower
	e.follower = nil
	for i := range next {
		if f == nil || !f.queued {
			return
		}
		next[i], f = f, f.follower
	}
	gort.Prefetch(f)
	gort.Prefetch(d.entries.bucket(next[3].ID))
	gort.PrefetchValue(next[3].Data)
	core.Foresee(next[1].Thread, next[2].Thread, next[3].Thread)
}
