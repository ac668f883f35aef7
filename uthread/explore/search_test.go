package explore_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func TestFailureIsShrunkToTheOnePreemptionThatItNeeds(t *testing.T) {
	program := func() {
		var noise, n explore.Cell[int]
		work := func() {
			for range 40 {
				explore.Add(&noise, 1)
			}
			n.Store(n.Load() + 1)
		}
		together(work, work, work, work, work)
		must(n.Load() == 5, "an update was lost")
	}
	for seed := range uint64(rig.Scale(20)) {
		for _, program := range []func(){program, lostUpdate(4, 50)} {
			for _, strategy := range []explore.Strategy{explore.Random, explore.PCT} {
				f := explore.Search(explore.Options{Seed: seed, Strategy: strategy}, program)
				require.NotNil(t, f)
				require.Equal(t, 1, f.Preemptions, "seed %d, %v: %v", seed, strategy, f)
				require.Less(t, len(f.Schedule), 60)
			}
		}
	}
}

func TestFailureTooDeepToSearchForAgainIsShrunkToo(t *testing.T) {
	const steps, glimpses = 100, 3
	program := func() {
		var n explore.Cell[int]
		together(func() {
			seen := map[int]bool{0: true, steps: true}
			for range steps {
				seen[n.Load()] = true
			}
			must(len(seen) < 2+glimpses, "saw too much")
		}, func() {
			for range steps {
				explore.Add(&n, 1)
			}
		})
	}
	for seed := range uint64(rig.Scale(20)) {
		f := explore.Search(explore.Options{Seed: seed, Strategy: explore.Random}, program)
		require.Equal(t, 2*glimpses-1, f.Preemptions, "seed %d", seed)
	}
}

func TestShrinkingKeepsTheSameBug(t *testing.T) {
	program := func() {
		var x explore.Cell[int]
		together(func() {
			first, second := x.Load(), x.Load()
			must(first != 1 || second != 2, "deep")
			if first == 1 && second == 1 {
				panic("shallow")
			}
		}, func() { x.Store(1); x.Store(2); x.Store(3) })
	}
	found := map[string]int{}
	for seed := range uint64(40) {
		f := explore.Search(explore.Options{Seed: seed, Strategy: explore.Random}, program)
		var p *uthread.PanicError
		require.ErrorAs(t, f.Err, &p)
		found[p.Value.(string)] = f.Preemptions
	}
	require.Equal(t, map[string]int{"shallow": 1, "deep": 3}, found)
}

func TestPCTFindsABugThatNeedsALongLead(t *testing.T) {
	f := explore.Search(explore.Options{Strategy: explore.PCT, Runs: 50}, func() {
		var n explore.Cell[int]
		together(func() {
			for range 300 {
				explore.Add(&n, 1)
			}
		}, func() { must(n.Load() < 300, "overtaken") })
	})
	require.NotNil(t, f)
}

func TestStoryTellsThreadOperationFileAndLine(t *testing.T) {
	_, _, line, _ := runtime.Caller(0)
	f := explore.Search(explore.Options{}, func() {
		var m sync2.Mutex
		var state explore.Cell[string]
		uthread.Go(func() {
			m.Lock()
			state.Store("half")
			state.Store("done")
			m.Unlock()
		}, uthread.WithName("writer"))
		if uthread.Sleep(time.Hour); state.Load() == "half" {
			panic(io.ErrUnexpectedEOF)
		}
	})
	requireFailure(t, f, io.ErrUnexpectedEOF)
	at := func(offset int) string { return fmt.Sprint("search_test.go:", line+offset) }
	require.EqualError(t, f.Err, `explore: thread 1 "main" panicked at `+at(11)+": unexpected EOF")
	require.Contains(t, strings.Join(strings.Fields(f.Story), " "), strings.Join([]string{
		`7 steps, with 1 preemption (marked >):`,
		`1 thread 1 "main" Go thread 2`, at(4),
		`2 Sleep`, at(10),
		`3 blocks in Sleep`, at(10),
		`4 thread 2 "writer" Mutex#1.Lock`, at(5),
		`5 Cell#1.Store("half")`, at(6),
		`> 6 is preempted before Cell#1.Store`, at(7),
		`6 thread 1 "main" reaches its deadline`,
		`7 Cell#1.Load = "half"`, at(10),
		`7 panics`, at(11),
	}, " "))
	require.Regexp(t, `main +█+·+█+\nwriter +░+█+░+\n`, f.Story)
	require.NoError(t, f.Trace.WriteSVG(io.Discard))
	require.NoError(t, f.Trace.WriteChrome(io.Discard))
}

func TestEveryKindOfPanicIsAFailure(t *testing.T) {
	for name, program := range map[string]func(){
		"before any step": func() { panic("boom") },
		"joined":          func() { _ = uthread.Go(func() { panic("boom") }).Join() },
		"in a daemon":     func() { uthread.Go(func() { panic("boom") }, uthread.Daemon()) },
		"masked":          func() { timer.Mask(); panic("boom") },
		"of the runtime":  func() { *(*int)(nil) = 1 },
		"of a misuse":     func() { new(sync2.Mutex).Unlock() },
		"in a task": func() {
			pool, _ := uthread.NewExecutor(1)
			_, _ = uthread.Submit(pool, func() (int, error) { panic("boom") })
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := explore.Search(explore.Options{}, program)
			require.NotNil(t, f)
			require.ErrorAs(t, f.Err, new(*uthread.PanicError))
			require.NotErrorIs(t, f.Err, explore.ErrAssertion)
			require.NotErrorIs(t, f.Err, explore.ErrDiverged)
			require.Equal(t, f.String(), explore.Replay(f.Schedule, program).String())
		})
	}
	require.Nil(t, explore.Search(explore.Options{Runs: 10}, func() { together(runtime.Goexit, runtime.Goexit) }))
}

func TestFailedRunLeavesNothingBehind(t *testing.T) {
	var (
		m        sync2.Mutex
		rw       sync2.RWMutex
		spin     sync2.MCSLock
		group    sync2.WaitGroup
		halfway  sync2.Once
		finished sync2.Once
		cond     = sync2.NewCond(&m)
		channel  = sync2.NewChan[int](0)
		local    uthread.Local[int]
		threads  []*uthread.Thread
	)
	stacks, goroutines := gort.Registered(), runtime.NumGoroutine()
	f := explore.Search(explore.Options{}, func() {
		must(uthread.Now() == 0 && local.Get() == 0 && !timer.Masked(), "state was left behind")
		must(gort.Registered() <= stacks+2, "stacks were left behind") // the search's and this one
		local.Set(1)
		finished.Do(func() {})
		for _, fn := range []func(){
			func() { m.Lock(); cond.Wait() },
			func() { rw.RLock(); uthread.Sleep(time.Hour) },
			func() { halfway.Do(uthread.Park) },
			func() { group.Add(1); group.Wait() },
			func() { channel.Send(1) },
			func() { timer.Mask(); spin.Lock(); m.Lock(); uthread.Park() },
		} {
			threads = append(threads, uthread.Go(fn))
		}
		uthread.Sleep(time.Second)
		threads = append(threads, uthread.Go(func() {}))
		timer.Mask()
		panic("boom")
	})
	require.ErrorContains(t, f.Err, "boom")
	require.NotErrorIs(t, f.Err, explore.ErrDiverged)

	require.LessOrEqual(t, gort.Registered(), stacks)
	require.LessOrEqual(t, runtime.NumGoroutine(), goroutines)
	for _, thread := range threads {
		require.ErrorIs(t, thread.Join(), uthread.ErrStopped)
	}
	require.True(t, m.TryLock() && rw.TryLock() && spin.TryLock() && group.WaitTimeout(0))
	_, err := channel.TryRecv()
	require.ErrorIs(t, err, sync2.ErrEmpty)
	calls := ""
	halfway.DoTimeout(func() { calls += "halfway" }, 0)
	finished.Do(func() { calls += "finished" })
	require.Equal(t, "halfway", calls)
}

func TestSearchesRunSideBySide(t *testing.T) {
	want := explore.Search(explore.Options{Strategy: explore.PCT}, lostUpdate(3, 3)).String()
	for i := range 4 {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			for range rig.Scale(100) {
				if i == 0 {
					runtime.GC()
					require.NoError(t, uthread.Run(uthread.Config{CPUs: 2}, waits["Peterson"]))
				}
				require.Equal(t, want, explore.Search(explore.Options{Strategy: explore.PCT}, lostUpdate(3, 3)).String())
			}
		})
	}
}

func TestBadSearchIsRefusedWithItsCause(t *testing.T) {
	for cause, opts := range map[string]explore.Options{
		"Runs is -1":              {Runs: -1},
		"Strategy is Strategy(9)": {Strategy: 9},
		"Preemptions is -2":       {Preemptions: -2},
		"MaxSteps is -1":          {MaxSteps: -1},
		"MaxSteps is 1000000000":  {MaxSteps: 1e9},
		"CPUs is -1":              {CPUs: -1},
		"Shards is -1":            {Shards: -1},
		"0 or 1 for Reduced":      {Strategy: explore.Reduced, Shards: 2},
		"Shard is -1":             {Shard: -1, Shards: 2},
		"Shard is 1":              {Shard: 1},
		"Shard is 2":              {Shard: 2, Shards: 2},
		"ProgressEvery is -1ns":   {ProgressEvery: -1},
	} {
		f := explore.Search(opts, func() { t.Error("the program ran") })
		requireFailure(t, f, explore.ErrInvalid)
		require.ErrorContains(t, f.Err, cause)
	}
	schedule := explore.Search(explore.Options{}, lostUpdate(2, 1)).Schedule
	requireFailure(t, explore.Search(explore.Options{}, nil), explore.ErrInvalid)
	requireFailure(t, explore.Replay(schedule, nil), explore.ErrInvalid)

	nested := func() {
		must(errors.Is(explore.Search(explore.Options{}, func() {}).Err, explore.ErrInvalid), "searched in a thread")
	}
	rig.Run(t, uthread.Config{}, nested)
	require.Nil(t, explore.Search(explore.Options{Runs: 1}, nested))
}

func TestLongSearchShowsProgress(t *testing.T) {
	var out transcript
	opts := explore.Options{Runs: 1 << 40, Progress: &out, ProgressEvery: 5 * time.Millisecond}
	explore.Search(opts, func() { must(!strings.Contains(out.String(), "no failure yet"), "enough") })
	require.Regexp(t, `explore: \d+ runs in .* \(\d+ a second\)`, out.String())
}

func TestRunThatMakesNoStepsIsPointedOut(t *testing.T) {
	for name, stall := range map[string]func(chan struct{}, *atomic.Bool){
		"channel": func(c chan struct{}, _ *atomic.Bool) { <-c },
		"loop": func(_ chan struct{}, over *atomic.Bool) {
			for !over.Load() {
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			var out transcript
			var over atomic.Bool
			release, done := make(chan struct{}), make(chan *explore.Failure)
			go func() {
				opts := explore.Options{Runs: 1, Progress: &out, ProgressEvery: 50 * time.Millisecond}
				done <- explore.Search(opts, func() { stall(release, &over) })
			}()
			rig.Await(t, "the warning shows the thread", func() bool { return strings.Contains(out.String(), "search_test.go") })
			over.Store(true)
			close(release)
			require.Nil(t, <-done)
			require.Contains(t, out.String(), "run 1 has made no step")
		})
	}
}

func TestWakeUpFromOutsideIsPointedOut(t *testing.T) {
	// A goroutine of its own is waited for before the step, so the search cannot miss what it does.
	outside := func(fn func()) {
		done := make(chan struct{})
		go func() { defer close(done); fn() }()
		<-done
	}
	for name, program := range map[string]func(){
		"Unpark": func() {
			sleeper := uthread.Go(uthread.Park)
			uthread.Sleep(time.Second)
			outside(sleeper.Unpark)
		},
		"Go": func() {
			r := uthread.Self().Runtime()
			outside(func() { _ = r.Go(func() {}).Join() })
			uthread.Go(func() {})
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := explore.Search(explore.Options{}, program)
			requireFailure(t, f, explore.ErrDiverged)
			require.ErrorContains(t, f.Err, "a goroutine, a real timer or another runtime")
		})
	}
}

func TestDeadlockBesideAGoroutineSaysThatItIsNotWaitedFor(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	f := explore.Search(explore.Options{}, func() {
		for range 10 { // more than earlier tests can have left to end meanwhile
			go func() { <-release }()
		}
		uthread.Park()
	})
	requireFailure(t, f, uthread.ErrDeadlock)
	require.ErrorContains(t, f.Err, "goroutine")
}

func TestDeadlockOnAContextSaysThatRealTimeIsNotWaitedFor(t *testing.T) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
	defer cancel()
	f := explore.Search(explore.Options{}, func() { _, _ = sync2.NewChan[int](0).RecvContext(ctx) })
	requireFailure(t, f, uthread.ErrDeadlock)
	require.ErrorContains(t, f.Err, "real time")
}
