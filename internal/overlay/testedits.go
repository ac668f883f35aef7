package overlay

import (
	"fmt"
	"slices"
	"strings"
)

// testEdits is all that weft test changes, but for atomics.go. What they call is in _added/test.
var testEdits = slices.Concat(sharedEdits, syncSteps(), []edit{
	// The collector starts its workers, and calls weft, on the stack of whoever allocates.
	in("mgc.go", "gcStart").prelude("if s := weftSelf(); s != nil { weftRunning = nil; defer s.resume() }"),
	in("extern.go", "Callers").replace("callers(skip, pc)", "weftOwnFrames(pc[:callers(skip, pc)])"),

	// A leak is a wait for something that the collector frees. But Go's tiny allocator puts a Mutex in one block with other objects, and
	// marks the block that it is filling, so the Mutex could outlive its users. The second edit is safe only with the first.
	in("mcache.go", "getMCache").before("return c", "if c != nil && weftCarrier != nil { c.tiny = 0 }"),
	in("mgcmark.go", "gcMarkTinyAllocs").prelude("if weftCarrier != nil { return }"),

	// The race detector.
	in("time.go", "timer.unlockAndRun").before("tsLocal.raceCtx == 0", "tsLocal.weftForgetOrder()"),

	// Steps.
	in("chan.go", "chansend").prelude(`weftChanStep(c, block, "chan.send", "chan.trySend")`),
	in("chan.go", "chanrecv").prelude(`weftChanStep(c, block, "chan.receive", "chan.tryReceive")`),
	in("chan.go", "closechan").prelude(`weftStep("chan.close", unsafe.Pointer(c))`),
	in("chan.go", "chanlen").prelude(`weftStep("chan.len", unsafe.Pointer(c))`),
	in("select.go", "selectgo").prelude(`weftChanStep(nil, block, "select", "select with default")`),
	in("select.go", "selectgo").before("lockorder = lockorder[:norder]", "weftOrderCases(scases, pollorder, nsends)"),
	in("time.go", "newTimer").before("c != nil", `weftStep("Timer.Start", unsafe.Pointer(t))`),
	in("time.go", "stopTimer").prelude(`t.weftTouches(); weftStep("Timer.Stop", unsafe.Pointer(t))`),
	in("time.go", "resetTimer").prelude(`t.weftTouches(); weftStep("Timer.Reset", unsafe.Pointer(t))`),
	in("sync/waitgroup.go", "WaitGroup.Add").prelude(`if delta < 0 { weftStep("WaitGroup.Done", wg) } else { weftStep("WaitGroup.Add", wg) }`),

	// This has no body but an intrinsic, and may be inlined where those are off.
	in("crypto/internal/constanttime/constant_time.go", "boolToUint8").prelude("if b { return 1 }; return 0"),

	// The Mutex inside another of sync's types makes no steps of its own.
	in("sync/rwmutex.go", "RWMutex.Lock").replace("rw.w.Lock()", "rw.w.mu.Lock()"),
	in("sync/rwmutex.go", "RWMutex.Unlock").replace("rw.w.Unlock()", "rw.w.mu.Unlock()"),
	in("sync/once.go", "Once.doSlow").replace("o.m.Lock()", "o.m.mu.Lock()"),
	in("sync/once.go", "Once.doSlow").replace("o.m.Unlock()", "o.m.mu.Unlock()"),

	// Chance.
	in("rand.go", "rand").prelude("if s := weftSelf(); s != nil { return weftRoll(&s.forRest) }"),
	in("rand.go", "bootstrapRand").prelude("if sched.mnext == 0 { return weftRoll(&weftHashKeys) }"),
	in("rand.go", "maps_rand").replace("rand()", "weftMapSeed"),
	in("internal/sync/hashtriemap.go", "HashTrieMap[K, V].initSlow").replace("runtime_rand()", "weftTrieSeed()"),
	in("time.go", "timer.maybeAdd").replace("cheaprand()", "weftTimerRank()"),
	in("time.go", "timer.maybeAdd").before("t.state |= timerHeaped", "if t.weftOwned { t.rand = weftTimerRank() }"),
	in("math/rand/rand.go", "runtimeSource.Int63").replace("runtime_rand()", "weftRand()"),
	in("math/rand/rand.go", "runtimeSource.Uint64").replace("runtime_rand()", "weftRand()"),
	in("math/rand/v2/rand.go", "runtimeSource.Uint64").replace("runtime_rand()", "weftRand()"),
	in(mapsFolder+"table.go", "Iter.Init").replace("it.entryOffset = rand()", "it.entryOffset = weftRand()"),
	in(mapsFolder+"table.go", "Iter.Init").replace("it.dirOffset = rand()", "it.dirOffset = weftRand()"),
	in(mapsFolder+"table.go", "Iter.Init").replace("it.clearSeq = m.clearSeq", "it.clearSeq = m.clearSeq; it.weftList()"),
	in(mapsFolder+"table.go", "Iter.Next").prelude("if it.dirIdx == weftListed { it.weftNext(); return }"),
	in(mapsFolder+"runtime.go", "runtime_mapassign").prelude("weftInserting(typ, key)"),
	in(mapsFolder+"runtime_fast64.go", "runtime_mapassign_fast64ptr").prelude("weftInsertingPointer(typ, key)"),
	in("sync/pool.go", "Pool").field("weft weftPool"),
	in("sync/pool.go", "Pool.Put").prelude("if p.weft.inRun() { p.weftPut(x); return }"),
	in("sync/pool.go", "Pool.Get").prelude("if p.weft.inRun() { return p.weftGet() }"),

	// What would end the program, or tells of it.
	in("panic.go", "fatal").prelude("if weftSelf() != nil { weftFatal(s) }"),
	in("proc.go", "os_beforeExit").prelude(`if weftCaller() != nil { weftCrash("calls os.Exit", exitCode) }`),
	in("debug.go", "GOMAXPROCS").prelude("if weftSelf() != nil { weft.askedForProcs = true }"),
	in("debug.go", "NumGoroutine").prelude("if weftSelf() != nil { return weftAlive }"),

	// What a search cannot follow.
	refuse("syscall/syscall_unix.go", "Socket", "it opens a socket"),
	refuse("syscall/exec_unix.go", "forkExec", "it starts a process"),
	refuse("netpoll.go", "poll_runtime_pollWait", "it waits for a socket or a pipe"),
	refuse("sigqueue.go", "signal_enable", "it waits for signals"),
	refuse("mgc.go", "GC", "it runs the collector"),
	refuse("mstats.go", "ReadMemStats", "it measures memory"),
	refuse("proc.go", "LockOSThread", "it locks an OS thread"),
	in("mprof.go", "goroutineProfileWithLabels").prelude("if weftLists() { return 0, true }"),
	in("mprof.go", "Stack").prelude("all = all && !weftLists()"),
	in("time.go", "blockTimerChan").prelude("c.timer.weftTouches()"),

	// Package testing.
	in("synctest.go", "synctestRun").prelude("if weftBubble(f) { return }"),
	in("synctest.go", "synctestWait").prelude("if weftBubbleWait() { return }"),
	in(testingFile, "common").field("weftRelayed bool"),
	in(testingFile, "M.Run").prelude("weftM = m"),
	in(testingFile, "runTests").before("tstate.deadline = deadline", "tests := weftTests(tests, importPath, tstate); if !tstate.deadline.IsZero() { deadline = tstate.deadline }"),
	in(testingFile, "T.Run").replace("go tRunner(t, f)", "weftStart(t, f)"),
	in(testingFile, "tRunner").before("fn(t)", "t.weftBegin()"),
	in(testingFile, "outputWriter.writeLine").prelude("if o.c.weftLog(b) { return }"),
	in(testingFile, "T.Parallel").before("t.parent.barrier == nil", "t.weftParallel()"),
	in(testingFile, "common.Attr").before("c.chatty == nil", "c.weftAttr(key, value)"),
	in(testingFile, "common.Fail").prelude("c.weftFail()"),
	in(testingFile, "T.report").prelude("t.weftEnd()"),
})

const (
	mapsFolder  = "internal/runtime/maps/"
	testingFile = "testing/testing.go"
)

func refuse(file, function, why string) edit {
	return in(file, function).prelude(fmt.Sprintf("weftRefuse(%q)", why))
}

func syncSteps() (edits []edit) {
	for _, each := range [...]struct{ kind, receiver, methods string }{
		{"Mutex", "m", "Lock TryLock Unlock"},
		{"RWMutex", "rw", "Lock TryLock Unlock RLock TryRLock RUnlock"},
		{"WaitGroup", "wg", "Wait"},
		{"Cond", "c", "Wait Signal Broadcast"},
		{"Once", "o", "Do"},
		{"Map", "m", "Load Store Clear LoadOrStore LoadAndDelete Delete Swap CompareAndSwap CompareAndDelete Range"},
	} {
		for method := range strings.FieldsSeq(each.methods) {
			name := each.kind + "." + method
			edits = append(edits, in("sync/"+strings.ToLower(each.kind)+".go", name).prelude(fmt.Sprintf("weftStep(%q, %s)", name, each.receiver)))
		}
	}
	return edits
}
