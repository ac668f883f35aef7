package core_test

import (
	"bytes"
	"context"
	"crypto/fips140"
	"errors"
	"io"
	"iter"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	exptrace "golang.org/x/exp/trace"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// These test what Go keeps in a g or an m, and threads must not share.

// switchEveryWay leaves the CPU in each way that there is, and calls check after each.
func switchEveryWay(check func()) {
	for _, leave := range []func(){
		uthread.Yield,
		func() { uthread.Sleep(time.Microsecond) },
		func() { uthread.Work(300 * time.Microsecond) },
		func() { uthread.Blocking(func() {}) },
		func() { _ = uthread.Go(func() {}, uthread.Eager()).Join() },
	} {
		leave()
		check()
	}
}

func TestFIPSBypassBelongsToTheThread(t *testing.T) {
	if !rig.Isolate(t, "GODEBUG=fips140=only") {
		return
	}
	program := func(t testing.TB) {
		rig.Team(t, 4, func(id int) {
			check := func() {
				switchEveryWay(func() { assert.Equal(t, id%2 == 0, fips140.Enforced()) })
				assert.NoError(t, uthread.Go(func() { assert.Equal(t, id%2 == 0, fips140.Enforced(), "inherited") }).Join())
			}
			if id%2 == 0 {
				check()
			} else {
				fips140.WithoutEnforcement(check)
			}
		})
	}
	rig.Each(t, func(t *testing.T) { program(t) })
	explore.Check(t, explore.Options{Runs: 50}, program)
	require.True(t, fips140.Enforced())

	fips140.WithoutEnforcement(func() {
		r := rig.Start(t, rig.OneCPU)
		var other sync.WaitGroup
		require.NoError(t, r.Go(func() { assert.False(t, fips140.Enforced()) }).Join())
		other.Go(func() { require.NoError(t, r.Stop(context.Background())) })
		other.Wait()
	})

	c, err := weft.New(func() {
		assert.True(t, fips140.Enforced())
		fips140.WithoutEnforcement(func() {
			weft.Suspend()
			assert.False(t, fips140.Enforced())
		})
	})
	require.NoError(t, err)
	fips140.WithoutEnforcement(func() { c.Resume(); assert.False(t, fips140.Enforced()) })
	require.True(t, fips140.Enforced())
	c.Resume()
	require.True(t, fips140.Enforced())
}

func TestPanicOnFaultBelongsToTheThreadOrCoroutine(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		rig.Team(t, 6, func(id int) {
			want := id%2 == 0
			require.False(t, debug.SetPanicOnFault(want))
			c, err := weft.New(func() {
				require.Equal(t, want, debug.SetPanicOnFault(!want), "it starts as its creator is")
				switchEveryWay(func() {
					weft.Suspend()
					require.Equal(t, !want, debug.SetPanicOnFault(!want))
				})
			})
			require.NoError(t, err)
			for more := true; more; {
				more = c.Resume()
				switchEveryWay(func() { require.Equal(t, want, debug.SetPanicOnFault(want)) })
			}
		})
	})
}

// ownLabels returns the profiler labels of the calling thread, which is the one that a profile shows writing it.
func ownLabels(t *testing.T) string {
	var profile strings.Builder
	require.NoError(t, pprof.Lookup("goroutine").WriteTo(&profile, 1))
	for block := range strings.SplitSeq(profile.String(), "\n\n") {
		if strings.Contains(block, "pprof.writeGoroutine") {
			_, labels, _ := strings.Cut(block, "# labels: ")
			labels, _, _ = strings.Cut(labels, "\n")
			return labels
		}
	}
	t.Fatal("the caller is not in the profile")
	return ""
}

func TestNewThreadsInheritProfilerLabels(t *testing.T) {
	r := rig.Start(t, rig.OneCPU)
	pprof.Do(t.Context(), pprof.Labels("from", "goroutine"), func(ctx context.Context) {
		require.NoError(t, r.Go(func() {
			assert.Equal(t, `{"from":"goroutine"}`, ownLabels(t))
			pprof.Do(ctx, pprof.Labels("from", "thread"), func(context.Context) {
				assert.NoError(t, uthread.Go(func() { assert.Equal(t, `{"from":"thread"}`, ownLabels(t)) }).Join())
			})
		}).Join())
	})
	require.NoError(t, r.Go(func() { assert.Empty(t, ownLabels(t)) }).Join())
	require.NoError(t, r.Stop(context.Background()))
}

// regionsOf parses an execution trace, and counts the regions that begin and end on one goroutine.
func regionsOf(t *testing.T, execution io.Reader) (whole int) {
	reader, err := exptrace.NewReader(execution)
	require.NoError(t, err)
	began := map[string]exptrace.GoID{}
	for {
		event, err := reader.ReadEvent()
		if errors.Is(err, io.EOF) {
			return whole
		}
		require.NoError(t, err)
		if event.Kind() == exptrace.EventRegionBegin {
			began[event.Region().Type] = event.Goroutine()
		} else if event.Kind() == exptrace.EventRegionEnd && began[event.Region().Type] == event.Goroutine() {
			whole++
		}
	}
}

func TestTraceRegionsBelongToTheThread(t *testing.T) {
	goroutines := runtime.NumGoroutine()
	const threads = 5
	rig.Each(t, func(t *testing.T) {
		var execution bytes.Buffer
		require.NoError(t, trace.Start(&execution))
		trace.WithRegion(t.Context(), "main", func() {
			rig.Team(t, threads, func(id int) {
				defer trace.StartRegion(t.Context(), strconv.Itoa(id)).End()
				next, stop := iter.Pull(strings.Lines(strings.Repeat("line\n", 10)))
				defer stop()
				switchEveryWay(func() { next() })
			})
		})
		trace.Stop()
		require.Equal(t, threads+1, regionsOf(t, &execution))
	})
	rig.Await(t, "the stand-ins end", func() bool { return runtime.NumGoroutine() <= goroutines })
}

// Each snapshot starts a generation of the trace, and may itself start at any earlier one.
func TestTraceOfThreadsCanBeCutAnywhere(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
		var done atomic.Bool
		defer done.Store(true)
		for id := range 6 {
			uthread.Go(func() {
				for !done.Load() {
					trace.WithRegion(t.Context(), strconv.Itoa(id), func() {
						switchEveryWay(func() { uthread.Sleep(time.Duration(id*id) * 200 * time.Microsecond) })
					})
				}
			})
		}
		for range 2 {
			recorder := trace.NewFlightRecorder(trace.FlightRecorderConfig{MinAge: time.Nanosecond, MaxBytes: 1})
			require.NoError(t, recorder.Start())
			for regions := 0; regions < rig.Scale(60); {
				uthread.Sleep(time.Millisecond)
				var snapshot bytes.Buffer
				_, err := recorder.WriteTo(&snapshot)
				require.NoError(t, err)
				regions += regionsOf(t, &snapshot)
			}
			recorder.Stop()
		}
	})
}

func TestTraceRegionsBelongToTheCoroutine(t *testing.T) {
	var execution bytes.Buffer
	require.NoError(t, trace.Start(&execution))
	ticker, err := timer.Start(100*time.Microsecond, weft.Suspend)
	require.NoError(t, err)
	var turn atomic.Int64
	var all [2]*weft.Coroutine
	for id := range all {
		all[id], err = weft.New(func() {
			trace.WithRegion(t.Context(), strconv.Itoa(id), func() {
				for turn.Add(1); turn.Load() < int64(2+id); {
				}
			})
			turn.Add(1)
		})
		require.NoError(t, err)
	}
	for id := 0; !all[0].Done() || !all[1].Done(); id = 1 - id {
		_ = all[id].Done() || all[id].Resume()
	}
	ticker.Stop()
	trace.Stop()
	require.Equal(t, 2, regionsOf(t, &execution))
}

func TestCreatingGoroutinesCostsNoSearchForIterators(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		defer timer.Mask().Restore() // so that it stays on its carrier
		next, stop := iter.Pull(strings.Lines("line"))
		defer stop()
		before := gort.PullSearches()
		for range 2000 {
			go func() {}()
			uthread.Yield()
		}
		require.LessOrEqual(t, gort.PullSearches()-before, 2)
		uthread.Blocking(func() {})
		line, _ := next()
		require.Equal(t, "line", line)
	})
}

func TestIteratorsAreFoundWhileOthersComeAndGo(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		goal := gort.PullSearches() + rig.Scale(4000)
		rig.Team(t, 8, func(id int) {
			for gort.PullSearches() < goal {
				next, stop := iter.Pull(strings.Lines("a\nb"))
				next()
				if uthread.Sleep(20 * time.Microsecond); id == 0 {
					uthread.Blocking(func() {})
				}
				line, _ := next()
				require.Equal(t, "b", line)
				stop()
			}
		})
	})
}
