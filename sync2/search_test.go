package sync2_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// A search switches threads between any two atomic steps, and fires timeouts there, which real time seldom does.
func search(t *testing.T, threads int, program func(t testing.TB) (work func(id int), check func())) {
	t.Helper()
	explore.Check(t, explore.Options{Seed: 1, Runs: rig.Scale(1000)}, func(t testing.TB) {
		work, check := program(t)
		rig.Team(t, threads, work)
		check()
	})
}

func TestNoScheduleBreaksALock(t *testing.T) {
	eachLock(t, sync2Lock, func(t *testing.T, k lockKind) {
		search(t, 3, func(t testing.TB) (func(int), func()) {
			l := k.new()
			var total explore.Cell[int]
			add := func() { total.Store(total.Load() + 1); l.Unlock() }
			return func(int) {
					l.Lock()
					add()
					if timed, ok := l.(timedLocker); !l.TryLock() && (!ok || !timed.LockTimeout(time.Second)) {
						l.Lock()
					}
					add()
				}, func() {
					assert.Equal(t, 6, total.Load())
					assert.True(t, l.TryLock())
				}
		})
	})
}

func TestNoScheduleSplitsABarriersRound(t *testing.T) {
	search(t, 3, func(t testing.TB) (func(int), func()) {
		b := sync2.NewBarrier(2)
		var passes explore.Cell[int]
		return func(id int) {
				uthread.Sleep(time.Duration(id) * time.Second)
				if _, passed := b.WaitTimeout(time.Second); passed {
					explore.Add(&passes, 1)
				}
			}, func() {
				assert.Contains(t, []int{0, 2}, passes.Load())
			}
	})
}
