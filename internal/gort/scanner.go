package gort

import (
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// The scanner cleans every Context once in each cycle: rule 2 of collector.go. It is one goroutine that the hook wakes, and the
// helpers that this starts to do the work.
//
// Marking ends when no worker is busy and no work is left. So each helper counts as a busy worker, as Go's own do while they scan
// a goroutine, and earns credit for the goroutines that are waiting to allocate. But none can be counted before the world
// restarts. To bridge that gap the hook takes the semaphore that ending a cycle needs, and the scanner gives it back.
//
// Every cycle does end. The scanner waits for nothing but the hook, and a helper for nothing until it has stopped being counted.
// In particular neither takes a lock of weft's, which a masked thread might hold while it waits to allocate. And the scanner never
// tries to end a cycle itself: it could still be waiting for the semaphore when the next hook takes that on its behalf.

// scans is the state of the present cycle.
var scans struct {
	next    atomic.Int64 // the first slot of the registry that no helper has taken on
	end     int64
	began   int64
	procs   int64
	busy    atomic.Int64 // nanoseconds that the helpers have worked
	helpers atomic.Int64 // that have been started
}

// wakeScanner is made outside any synctest bubble. It has room, so that the hook need not find the scanner waiting.
var wakeScanner = make(chan struct{}, 1)

// beginScan is the hook's work. The world is stopped, and marking is about to begin.
//
//go:norace
//go:nocheckptr
func beginScan() {
	if Registered() == 0 { // a stack can only get into a later one by a switch
		return
	}
	scans.next.Store(0)
	scans.began = Nanotime()
	scans.end = int64(registry.limit * chunkSlots)
	// The hook is called with startSema, the word before, taken. That confirms where markDoneSema is.
	if markDoneSema != 0 && load32(markDoneSema-4) == 0 && atomic.CompareAndSwapUint32((*uint32)(pointer(markDoneSema)), 1, 0) {
		wakeScanner <- struct{}{}
		return
	}
	// The cycle cannot be held open. Someone who came too late to end the last one was stopped with the semaphore, and might end
	// this one at any time. Or the scanner lacks a function.
	onSystemStack(func() {
		for slot := int64(0); slot < scans.end; {
			slot, _ = cleanSlots(slot, scans.end)
		}
	})
}

// The runtime takes a goroutine for its own if it starts in a function whose name begins with "runtime.". So these two are
// not counted by NumGoroutine, shown in tracebacks or taken for leaks. They belong to no synctest bubble, and they run
// even when GODEBUG=gcstoptheworld holds back the program's goroutines until the cycle has ended.

//go:linkname scanner runtime.weftScanner
func scanner() {
	race.Hide()
	for range wakeScanner {
		takeOverCycle()
	}
}

//go:linkname scanHelper runtime.weftScanHelper
func scanHelper() {
	race.Hide()
	scanShares()
}

func startScanner() error {
	ignoredRace = race.Ignored().Address()
	race.Go(scanner)
	return nil
}

// takeOverCycle holds the cycle open by a helper, in place of the semaphore.
//
//go:norace
func takeOverCycle() {
	scans.procs = int64(runtime.GOMAXPROCS(0))
	scans.busy.Store(0)
	scans.helpers.Store(1)
	hire()
	semrelease(markDoneSema, false, 0)
}

// hire starts a helper. The caller is holding the cycle open.
func hire() {
	gcBeginWork()
	race.Go(scanHelper)
}

// scanShares cleans contexts until none is left.
//
//go:norace
func scanShares() {
	const share = 512 // slots at a time
	for end := scans.next.Add(share); end <= scans.end; end = scans.next.Add(share) {
		for slot := end - share; slot < end; {
			slot = scanBatch(slot, end)
		}
		wanted := min(helpersWanted(), (scans.end-end)/share)
		for n := scans.helpers.Load(); n < wanted && scans.helpers.CompareAndSwap(n, n+1); n++ {
			hire()
		}
	}
	if gcEndWork() {
		gcMarkDone()
	}
}

// helpersWanted aims at a quarter of the processors' time, which is what Go's scheduler gives its own workers. A helper has no such
// priority, and may have to take turns with any number of goroutines. So there is one more for each time slice of Go's that they
// have fallen behind.
//
//go:norace
func helpersWanted() int64 {
	owed := (Nanotime()-scans.began)*scans.procs/4 - scans.busy.Load()
	return 1 + owed/int64(10*time.Millisecond)
}

// scanBatch is a function of its own so that a helper can be preempted on the way in.
//
//go:norace
//go:noinline
func scanBatch(slot, end int64) (next int64) {
	onSystemStack(func() {
		start, work := Nanotime(), int64(0)
		if next, work = cleanSlots(slot, end); work != 0 {
			countWork(work)
			gcFlushBgCredit(work)
		}
		scans.busy.Add(Nanotime() - start)
	})
	return next
}

// cleanSlots cleans the contexts in the slots up to end, or in as many as make a short batch.
//
//go:norace
func cleanSlots(slot, end int64) (next, work int64) {
	const batch, ahead = 32 << 10, 4 // bytes of stack; slots
	for ; slot < end && work < batch; slot++ {
		c := Lookup(uint32(slot))
		if c == nil {
			continue
		}
		if slot+2*ahead < end { // cache misses are much of what a scan costs
			if later := Lookup(uint32(slot + 2*ahead)); later != nil {
				prefetch(later.address(), unsafe.Sizeof(*later))
			}
			if soon := Lookup(uint32(slot + ahead)); soon != nil && soon.sp != 0 {
				prefetch(soon.sp, min(soon.hi-soon.sp, 512))
			}
		}
		work += c.clean()
	}
	return slot, work
}
