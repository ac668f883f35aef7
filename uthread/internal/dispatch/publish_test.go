package dispatch_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

// This is the test mlfqs-load-1 of Pintos.
func TestBSDLoadRisesAndFallsAsInPintos(t *testing.T) {
	rig.Run(t, sim.Machine(policy.BSD(), 1, 1), func() {
		r := uthread.Self().Runtime()
		for r.Values(0)["load"] <= 0.5 {
			require.Less(t, uthread.Now(), 45*time.Second)
			sim.Work(10)
		}
		assert.Greater(t, uthread.Now(), 38*time.Second)
		assert.InDelta(t, 1-math.Pow(59.0/60, 42), r.Values(0)["load"], 1e-9)
		own := uthread.Self().Values()
		assert.InDelta(t, 63-math.Floor(own["recent"]/4), own["priority"], 1, "it is ranked anew at every fourth tick")
		uthread.Sleep(10 * time.Second)
		assert.InDelta(t, (1-math.Pow(59.0/60, 42))*math.Pow(59.0/60, 10), r.Values(0)["load"], 1e-9)
	})
}

func TestValuesAreTracedWhenTheyChange(t *testing.T) {
	recorder := trace.NewRecorder(0)
	cfg := sim.Machine(policy.TextbookMLFQ([]time.Duration{sim.Tick, sim.Tick}, []int{2, 1}, sim.Ticks(5)), 1, 1)
	cfg.Tracer = recorder
	var main *uthread.Thread
	rig.Run(t, cfg, func() {
		main = uthread.Self()
		sim.Work(3)
		assert.Equal(t, map[string]float64{"level": 1, "allotment": 1}, main.Values())
		sim.Work(5)
	})
	assert.Empty(t, main.Values())
	var levels [][2]int
	for _, n := range recorder.Trace().Notes {
		if n.Name == "level" {
			levels = append(levels, [2]int{int(n.Time / sim.Tick), int(n.Value)})
		}
	}
	assert.Equal(t, [][2]int{{0, 0}, {2, 1}, {5, 0}, {7, 1}}, levels)
}

func TestEachQueueHasItsOwnValues(t *testing.T) {
	eachClock(t, 2, func(t *testing.T, cfg uthread.Config) {
		recorder := trace.NewRecorder(0)
		cfg.Policy, cfg.Tracer = policy.EEVDF(), recorder
		rig.Run(t, cfg, func() {
			r := uthread.Self().Runtime()
			assert.Panics(t, func() { r.Values(2) })
			uthread.Go(func() {
				workers("A", 1e6, uthread.WithAffinity(1), uthread.WithWeight(7), uthread.Daemon())
				rig.Await(t, "the main thread has gone", func() bool { return r.Values(1)["load"] == 7 && r.Values(0)["load"] == 5 })
				assert.Contains(t, uthread.Self().Values(), "lag")
			}, uthread.WithAffinity(0), uthread.WithWeight(5))
		})
		loads := map[[2]int]bool{}
		for _, n := range recorder.Trace().Notes {
			loads[[2]int{n.CPU, int(n.Value)}] = loads[[2]int{n.CPU, int(n.Value)}] || n.Name == "load"
		}
		assert.True(t, loads[[2]int{0, 5}] && loads[[2]int{1, 7}])
	})
}

func TestLookingChangesNoSchedule(t *testing.T) {
	for name, p := range sim.Policies() {
		finishes := func(look bool) (ends [6]time.Duration) {
			cfg := sim.Machine(p, 2, 3)
			if look {
				cfg.Tracer = trace.NewRecorder(1)
			}
			rig.Run(t, cfg, func() {
				rig.Team(t, len(ends), func(id int) {
					uthread.Self().SetNice(id - 2)
					for round := range 60 {
						sim.Work(1 + (id*round)%17)
						for _, other := range uthread.Self().Runtime().Threads() {
							if look {
								other.Values()
							}
						}
						sim.Sleep(round % 3 * id)
					}
					ends[id] = uthread.Now()
				})
			})
			return ends
		}
		assert.Equal(t, finishes(false), finishes(true), name)
	}
}

type brokenPublisher struct{ faultyPolicy }

func (p *brokenPublisher) Start(policy.Machine) (policy.Policy, error) { return p, nil }

func (*brokenPublisher) Publish(*policy.Task, func(string, float64), time.Duration) {
	panic("broken Publish")
}

func TestPanicInPublishStopsTheRuntime(t *testing.T) {
	eachClock(t, 1, func(t *testing.T, cfg uthread.Config) {
		cfg.Policy, cfg.Warn = new(brokenPublisher), func(error) {}
		assert.ErrorContains(t, rig.Try(t, cfg, func() { uthread.Self().Values() }), "broken Publish")
	})
}
