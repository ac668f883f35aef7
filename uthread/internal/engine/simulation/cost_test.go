package simulation_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

func TestSwitchCostComesBeforeTheSlice(t *testing.T) {
	cfg := sim.Machine(policy.RoundRobin(), 1, 2)
	cfg.SwitchCost = sim.Tick
	var b *uthread.Thread
	assert.Equal(t, []string{"mAAABBBAABBBBBB"}, sim.Chart(t, cfg, func() {
		sim.Go("A", func() { sim.Work(3) })
		b = sim.Go("B", func() { sim.Work(7) })
	}), "a thread that is picked straight back pays nothing")
	assert.Equal(t, uthread.ThreadStats{CPUTime: sim.Ticks(7), Waiting: sim.Ticks(7), Switches: 2, Preemptions: 1}, b.Stats())
}

func TestThreadMayBeDisplacedDuringItsSwitch(t *testing.T) {
	cfg := sim.Machine(policy.Priority(), 1, 9)
	cfg.SwitchCost = sim.Ticks(3)
	assert.Equal(t, []string{"mmmHHHLHHHHLLLL"}, sim.Chart(t, cfg, func() {
		sim.Go("H", func() { sim.Sleep(1); sim.Work(1) }, uthread.WithPriority(1))
		sim.Go("L", func() { sim.Work(1) })
	}))
}

// All the time for which a thread holds a CPU is either work or cost.
func TestCostsAddUp(t *testing.T) {
	for name, p := range sim.Policies() {
		cfg := sim.Machine(p, 2, 1)
		cfg.SwitchCost, cfg.MigrationCost = 10*time.Microsecond, 300*time.Microsecond
		var r *uthread.Runtime
		var threads []*uthread.Thread
		var held time.Duration
		for _, e := range sim.Record(t, cfg, func() {
			r, threads = uthread.Self().Runtime(), append(threads, uthread.Self())
			for range 3 {
				threads = append(threads, uthread.Go(func() { sim.Work(30); uthread.Yield(); sim.Work(3) }, uthread.Unpreemptible()))
			}
			uthread.Self().SetPreemptible(false)
		}) {
			if e.Kind == uthread.Ran {
				held -= e.Time
			} else if e.Kind != uthread.Created {
				held += e.Time
			}
		}
		s, migrations := r.Stats(), 0
		for _, thread := range threads {
			migrations += thread.Stats().Migrations
		}
		assert.EqualValues(t, s.Migrations, migrations, name)
		assert.Equal(t, sim.Ticks(99)+time.Duration(s.Switches)*cfg.SwitchCost+time.Duration(s.Migrations)*cfg.MigrationCost, held, name)
		assert.True(t, migrations > 0 || name != "FIFO")
	}
}

func TestCostsNeedSimulatedTime(t *testing.T) {
	assert.ErrorContains(t, rig.Try(t, uthread.Config{MigrationCost: 1}, func() {}), "need Config.Virtual")
	assert.ErrorContains(t, rig.Try(t, uthread.Config{Virtual: true, SwitchCost: -1}, func() {}), "must not be negative")
}

func TestWakeUpLatencies(t *testing.T) {
	var r *uthread.Runtime
	rig.Run(t, sim.Machine(policy.FIFO(), 1, 1), func() {
		r = uthread.Self().Runtime()
		for range 20 {
			uthread.Go(func() { sim.Sleep(1); sim.Work(1) })
		}
	})
	assert.Equal(t, uthread.Percentiles{Count: 20, P50: sim.Ticks(9), P90: sim.Ticks(17), P99: sim.Ticks(19), P999: sim.Ticks(19), Max: sim.Ticks(19)}, r.WakeUps())
}
