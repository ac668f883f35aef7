package uthread_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// There is no tracer, so most of the switches are direct.
func TestThreadsCountsAddUpToTheRuntimes(t *testing.T) {
	for _, p := range []policy.Policy{policy.RoundRobin(), policy.Priority(), policy.EEVDF()} {
		for cpus := 1; cpus <= 2; cpus++ {
			const rounds = 200
			var preempted atomic.Bool
			var threads [5]*uthread.Thread
			rig.Run(t, uthread.Config{Policy: p, CPUs: cpus, Quantum: 100 * time.Microsecond}, func() {
				ch := sync2.NewChan[int](0)
				threads[4] = uthread.Self()
				rig.Team(t, 4, func(id int) {
					threads[id] = uthread.Self()
					for range rounds {
						if id%2 == 0 {
							ch.Send(id)
						} else {
							ch.Recv()
						}
					}
					if id == 0 {
						for cpus == 1 && uthread.Self().Stats().Preemptions == 0 { // the others wait for that
							uthread.Work(time.Millisecond)
						}
						preempted.Store(true)
					}
					for !preempted.Load() {
						uthread.Yield()
					}
				})
			})
			r := threads[0].Runtime()
			var sum uthread.Stats
			for _, thread := range threads {
				s := thread.Stats()
				assert.Less(t, s.Migrations, s.Switches)
				sum.Switches += uint64(s.Switches)
				sum.Preemptions += uint64(s.Preemptions)
				sum.Migrations += uint64(s.Migrations)
			}
			wakeUps := r.WakeUps()
			assert.GreaterOrEqual(t, wakeUps.Count, 2*rounds)
			assert.LessOrEqual(t, uint64(wakeUps.Count), sum.Switches)
			all := r.Stats()
			assert.Equal(t, uthread.Stats{Switches: all.Switches, Preemptions: all.Preemptions, Migrations: all.Migrations}, sum)
			assert.True(t, sum.Migrations == 0 || cpus > 1)
			assert.True(t, wakeUps.P50 <= wakeUps.P99 && wakeUps.P99 <= wakeUps.Max, "%+v", wakeUps)
		}
	}
}
