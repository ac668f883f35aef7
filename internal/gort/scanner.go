package gort

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// The scanner is a goroutine that cleans every Context once in each cycle: rule 2 of collector.go.
//
// Marking ends when no worker is busy and no work is left. So the scanner counts itself as a busy worker, as Go's own do
// while they scan a goroutine, and earns credit for the goroutines that are waiting to allocate. But it cannot do so before the
// world restarts. To bridge that gap the hook takes the semaphore that ending a cycle needs, and the scanner gives it back.
//
// A thread may be waiting for the cycle's end while it is masked, or holds any lock of weft's. So the scanner takes none.

var scans struct {
	next atomic.Int64 // the first slot of the registry that nobody has taken on in this cycle
	end  int64
}

// wakeScanner is made outside any synctest bubble. It has room for the next cycle while the scanner is still ending the last.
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
	scans.end = int64(registry.limit * chunkSlots)
	// The hook is called with startSema, the word before, taken. That confirms where markDoneSema is.
	if load32(markDoneSema-4) == 0 && atomic.CompareAndSwapUint32((*uint32)(pointer(markDoneSema)), 1, 0) {
		wakeScanner <- struct{}{}
		return
	}
	// Someone who came too late to end the last cycle was stopped with the semaphore, and might end this one at any time.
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
		scanCycle()
	}
}

//go:linkname scanHelper runtime.weftScanHelper
func scanHelper() {
	race.Hide()
	scanShare()
}

func startScanner() error {
	ignoredRace = race.Ignored().Address()
	race.Go(scanner)
	return nil
}

// scanCycle uses up to a quarter of the processors, as Go's own marking does.
//
//go:norace
func scanCycle() {
	for range min(runtime.GOMAXPROCS(0)/4, int(scans.end/chunkSlots)) - 1 {
		gcBeginWork()
		race.Go(scanHelper)
	}
	gcBeginWork()
	semrelease(markDoneSema, false, 0)
	scanShare()
}

// scanShare cleans contexts until none is left. The caller has been counted as a worker.
//
//go:norace
func scanShare() {
	const share = 512 // slots at a time
	for end := scans.next.Add(share); end <= scans.end; end = scans.next.Add(share) {
		for slot := end - share; slot < end; {
			slot = scanBatch(slot, end)
		}
	}
	if gcEndWork() {
		gcMarkDone()
	}
}

// scanBatch is a function of its own so that the scanner can be preempted on the way in.
//
//go:norace
//go:noinline
func scanBatch(slot, end int64) (next int64) {
	onSystemStack(func() {
		var work int64
		if next, work = cleanSlots(slot, end); work != 0 {
			countWork(work)
			gcFlushBgCredit(work)
		}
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
