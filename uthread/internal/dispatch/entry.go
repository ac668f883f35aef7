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
	Thread     *core.Thread
	Slot       *Slot         // nil unless it is running
	Slice      time.Duration // the length of its latest slice
	queued     bool          // the policy holds it
	enrolled   bool          // the table does
	known      bool          // the policy has been given it
	restricted bool          // its affinity rules out some of its dispatcher's CPUs
	woken      bool          // it has not run since it was
	follower   *Entry        // the next that the policy was given; see foresee
	chain      *Entry        // in the table

	policy.Task // as the policy knows it

	rank       wait.Rank
	ledger     *ledger // nil until it first lends or borrows a priority
	WorkLeft   int64   // of its call of Work, in simulated time
	Began      int64   // when it first used any of that
	shown              // see publish.go
	membership         // see partition.go
}

// EntryOf returns the entry of t, which is nil until t has been admitted, and after Recycle.
func EntryOf(t *core.Thread) *Entry { return *core.EngineData[Entry](t) }

// Migrates reports whether s is another CPU than the one that e last ran on.
func (e *Entry) Migrates(s *Slot) bool { return e.LastCPU != s.CPU && e.LastCPU >= 0 }

// cpuOf returns the CPU of the calling thread, or -1 if t is nil or has none.
func cpuOf(t *core.Thread) int {
	if t != nil && EntryOf(t) != nil {
		if s := EntryOf(t).Slot; s != nil {
			return s.CPU
		}
	}
	return -1
}

// NewEntry makes the entry of a new thread.
func (d *Dispatcher) NewEntry(t *core.Thread) (e *Entry) {
	if last := len(d.spares) - 1; last >= 0 {
		e, d.spares = d.spares[last], d.spares[:last]
	} else {
		e = new(Entry)
	}
	e.begin(t)
	return e
}

func (e *Entry) begin(t *core.Thread) {
	x := t.Extra()
	e.Thread, e.known, e.shown = t, false, nil
	e.ID, e.Name, e.Priority, e.Estimate, e.Affinity = t.ID, x.Name, x.Priority, x.Estimate, x.Affinity
	e.Periodic, e.Release, e.CPUTime, e.LastCPU = x.Periodic, x.Release, 0, -1
	e.readOptions()
	e.rank.Reset(e.Priority)
	*core.EngineData[Entry](t) = e
}

// readOptions brings up to date the settings that can change, but for the priority.
func (e *Entry) readOptions() {
	x := e.Thread.Extra()
	e.Nice, e.Quantum = int(x.Nice), core.Slice(x.Quantum)
	if e.Weight = int(x.Weight); e.Weight == 0 {
		e.Weight = policy.NiceWeight(e.Nice)
	}
}

// Recycle keeps the entry of a thread that has Ended, with its Task's Data, for a later thread. Only the built-in policies allow
// for that: anyone else's may remember a Task by its address. Nor does a partition, where an entry is read to find its lock.
func (d *Dispatcher) Recycle(t *core.Thread) {
	const maxSpares = 256
	if e := EntryOf(t); d.BuiltIn && d.peers == nil && len(d.spares) < maxSpares && e.ledger == nil { // a loan may name one that has a ledger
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
