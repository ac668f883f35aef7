package stealing_test

import (
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

// forks are the ways to run n functions in new threads, and wait for them.
var forks = map[string]func(t testing.TB, n int, fn func(id int)){
	"Join": func(t testing.TB, n int, fn func(int)) { rig.Team(t, n, fn) },
	"WaitGroup": func(_ testing.TB, n int, fn func(int)) {
		var all sync2.WaitGroup
		for id := range n {
			all.Go(func() { fn(id) })
		}
		all.Wait()
	},
}

func TestTreeOfThreadsStaysSmall(t *testing.T) {
	traced := rig.OneCPU
	traced.Tracer = trace.NewRecorder(1) // so that every switch goes through home
	for name, fork := range forks {
		for way, cfg := range map[string]uthread.Config{"direct": rig.OneCPU, "home": traced} {
			t.Run(name+","+way, func(t *testing.T) {
				const depth = 12
				var open, peak, leaves atomic.Int32
				var grow func(level int)
				grow = func(level int) {
					if level == depth {
						leaves.Add(1)
						return
					}
					peak.Store(max(peak.Load(), open.Add(1)))
					fork(t, 2, func(int) { grow(level + 1) })
					open.Add(-1)
				}
				rig.Run(t, cfg, func() { grow(0) })
				require.EqualValues(t, 1<<depth, leaves.Load())
				require.Less(t, peak.Load(), int32(1<<depth/10))
			})
		}
	}
}

func TestNewThreadsPassOnlyACrowdAndKeepTheirOrder(t *testing.T) {
	for name, fork := range forks {
		for others, want := range map[int]string{63: "other 0 1 2 parent", 64: "0 1 2 parent other"} {
			var log rig.OrderLog
			rig.Run(t, rig.OneCPU, func() {
				uthread.Go(func() {
					fork(t, 3, func(id int) { log.Add(strconv.Itoa(id)) })
					log.Add("parent")
				})
				uthread.Go(func() { log.Add("other") })
				for range others - 1 {
					uthread.Go(func() {})
				}
			})
			assert.Equal(t, want, log.String(), "%s behind %d", name, others)
		}
	}
}

// behindACrowd runs busy, and has a hundred threads queue behind it. busy can tell whether they have all run.
func behindACrowd(t *testing.T, cfg uthread.Config, busy func(served func() bool)) {
	const crowd = 100
	var ran atomic.Int32
	rig.Run(t, cfg, func() {
		uthread.Self().SetPreemptible(false)
		uthread.Go(func() { busy(func() bool { return ran.Load() == crowd }) })
		for range crowd {
			uthread.Go(func() { ran.Add(1) }, uthread.Unpreemptible()) // so that one turn is enough
		}
	})
}

func TestJoiningForEverStarvesNobodyEvenWithoutSlices(t *testing.T) {
	for _, fork := range forks {
		behindACrowd(t, rig.OneCPU, func(served func() bool) {
			for round := 0; !served(); round++ {
				if !assert.Less(t, round, 50_000) {
					return
				}
				fork(t, 1, func(int) {})
			}
		})
	}
}

func TestJoinedThreadsShareOneQuantum(t *testing.T) {
	const children = 30
	var passed atomic.Int32
	behindACrowd(t, uthread.Config{CPUs: 1}, func(served func() bool) {
		rig.Team(t, children, func(int) {
			if !served() && passed.Add(1) < children {
				uthread.Work(time.Millisecond)
			}
		})
		rig.Await(t, "the crowd has run", served)
	})
	require.Less(t, passed.Load(), int32(children))
}
