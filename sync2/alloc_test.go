package sync2_test

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/sync2"
)

// assertNoAllocation measures round while a partner repeats its own, as threads and as goroutines. The partner
// must not block once the other has made its last round and called release.
func assertNoAllocation(t *testing.T, round, partner, release func()) {
	t.Helper()
	for _, c := range []crew{{name: "threads", cfg: oneCPU}, {name: "goroutines", kind: goroutines}} {
		var over atomic.Bool
		c.play(t, func() {
			assert.Zero(t, testing.AllocsPerRun(100, round), c.name)
			over.Store(true)
			release()
		}, func() {
			for !over.Load() {
				partner()
			}
		})
	}
}

func TestUncontendedLockAllocatesNothing(t *testing.T) {
	eachLock(t, anyLock, func(t *testing.T, k lockKind) {
		l := k.new()
		everywhere(t, func() { assert.Zero(t, testing.AllocsPerRun(100, func() { l.Lock(); defer l.Unlock() })) })
	})
}

func TestContendedLockAllocatesNothing(t *testing.T) {
	eachLock(t, yields|parks, func(t *testing.T, k lockKind) {
		l := k.new()
		round := func() {
			l.Lock()
			wait.Yield()
			l.Unlock()
			wait.Yield()
		}
		assertNoAllocation(t, round, round, func() {})
	})
}

func TestHandOffAllocatesNothing(t *testing.T) {
	// Each of these is a way for one side to call the other and wait for the answer.
	test := func(name string, call, answer func(), poke func()) {
		t.Run(name, func(t *testing.T) { assertNoAllocation(t, call, answer, poke) })
	}
	var ping, pong sync2.Semaphore
	test("Semaphore",
		func() { ping.Release(1); pong.Acquire(1) },
		func() { ping.Acquire(1); pong.Release(1) },
		func() { ping.Release(1) })

	there, back := sync2.NewChan[[4]int](1), sync2.NewChan[string](0)
	test("Chan",
		func() { there.Send([4]int{1}); back.Recv() },
		func() {
			if v, _ := there.Recv(); v[0] == 1 {
				back.Send("done")
			}
		},
		func() { there.Send([4]int{}) })

	cond, asked := sync2.NewCond(new(sync2.Mutex)), false
	pass := func(ask, await bool) {
		cond.L.Lock()
		defer cond.L.Unlock()
		asked = ask
		cond.Signal()
		for await && asked == ask {
			cond.Wait()
		}
	}
	test("Cond", func() { pass(true, true) }, func() { pass(false, false); wait.Yield() }, func() {})
}
