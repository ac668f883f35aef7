package explore_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var reduced = explore.Options{Strategy: explore.Reduced}

func TestThreadsThatShareNothingTakeOneRun(t *testing.T) {
	for _, joins := range [][]int{{0, 1, 2, 3, 4}, {4, 3, 2, 1, 0}, {2, 4, 0}, {}} {
		result := explore.Run(reduced, func() {
			var threads [5]*uthread.Thread
			for i := range threads {
				threads[i] = uthread.Go(func() {
					var own explore.Cell[int]
					own.Store(own.Load() + 1)
				})
			}
			for _, i := range joins {
				_ = threads[i].Join()
			}
		})
		require.Equal(t, explore.Result{Runs: 1, ReducedComplete: true}, result, "joining %v", joins)
	}
}

func TestJobsThatShareOnlyAWaitGroupTakeOneRun(t *testing.T) {
	job := func() {
		var own explore.Cell[int]
		own.Store(own.Load() + 1)
	}
	for name, start := range map[string]func(g *sync2.WaitGroup, i int){
		"Go": func(g *sync2.WaitGroup, _ int) { g.Go(job) },
		"one Add": func(g *sync2.WaitGroup, i int) {
			if i == 0 {
				g.Add(5)
			}
			uthread.Go(func() { job(); g.Done() })
		},
	} {
		for rounds := 1; rounds <= 2; rounds++ {
			result := explore.Run(explore.Options{Strategy: explore.Reduced, Runs: 100}, func() {
				var g sync2.WaitGroup
				for range rounds {
					for i := range 5 {
						start(&g, i)
					}
					g.Wait()
				}
			})
			require.Equal(t, explore.Result{Runs: 1, ReducedComplete: true}, result, "%s, %d rounds", name, rounds)
		}
	}
}

func TestReducedKeepsTheOrdersOfAWaitGroupThatMatter(t *testing.T) {
	done, poll := action{name: "done"}, action{name: "poll"}
	for name, p := range map[string]plot{
		"either Done may be one too many": {1, [][]action{{done}, {done}}},
		"a Done may overtake its Add":     {0, [][]action{{done}, {{name: "add"}}}},
		"a Wait may overtake an Add":      {0, [][]action{{{name: "add"}}, {poll}}},
		"an Add may overtake a Wait":      {0, [][]action{{poll}, {{name: "add"}}}},
		"a poll may come before a Done":   {1, [][]action{{poll}, {done}}},
		"a poll may come after a Done":    {1, [][]action{{done}, {poll}}},
		"a Wait may see a passing zero":   {1, [][]action{{done, {name: "add"}}, {{name: "timed await"}}}},
	} {
		require.Equal(t, "same endings", compare(t, p, 1), name)
	}
}

func TestReadLocksCommute(t *testing.T) {
	result := explore.Run(reduced, func() {
		var m sync2.RWMutex
		together(m.RLock, m.RLock, m.RLock)
	})
	require.Equal(t, explore.Result{Runs: 1, ReducedComplete: true}, result)
}

func TestReducedTriesEachOrderOfWritesOnce(t *testing.T) {
	seen, result := orders(explore.Options{Strategy: explore.Reduced, Preemptions: explore.ZeroPreemptions}, []int{3, 2, 2})
	require.Len(t, seen, 7*6*5*4/(2*2)) // so the bound is not applied
	require.True(t, result.ReducedComplete)
	require.False(t, result.Complete)
	require.Contains(t, result.String(), "every order of the steps that conflict")
}

func TestReducedSaysWhenItHasNotFinished(t *testing.T) {
	_, result := orders(explore.Options{Strategy: explore.Reduced, Runs: 3}, []int{2, 2})
	require.Equal(t, explore.Result{Runs: 3}, result)

	long := explore.Run(explore.Options{Strategy: explore.Reduced, MaxSteps: 10}, func() { together(uthread.Yield, uthread.Yield, uthread.Yield) })
	require.Nil(t, long.Failure)
	require.False(t, long.ReducedComplete)

	runs := 0
	requireFailure(t, explore.Search(reduced, func() {
		if runs++; runs%2 == 0 {
			uthread.Yield()
		}
		orders := new(explore.Cell[int])
		together(func() { orders.Store(1) }, func() { orders.Store(2) })
	}), explore.ErrDiverged)
}

func TestReducedSeesThroughWaitingLoops(t *testing.T) {
	for name, program := range waits {
		if name != "Yield for a ticker" { // which may tick any number of times
			result := explore.Run(explore.Options{Strategy: explore.Reduced, Runs: 2000}, program)
			require.True(t, result.ReducedComplete, "%s: %v: %v", name, result, result.Failure)
		}
	}
}

func TestReducedKeepsEveryRoundOfALoopThatEndsByItself(t *testing.T) {
	const rounds = 10
	sums := map[int]bool{}
	result := explore.Run(reduced, func() {
		var c explore.Cell[int]
		var done explore.Cell[bool]
		together(func() { c.Store(1); done.Store(true) }, func() {
			sum := 0
			for range rounds {
				sum += c.Load()
				uthread.Yield()
			}
			for !done.Load() {
				uthread.Yield()
			}
			sums[sum] = true
		})
	})
	require.True(t, result.ReducedComplete)
	require.Len(t, sums, rounds+1)
}

// hiddenConflicts are programs in which two steps conflict though their Points name different objects. Each returns what it saw.
var hiddenConflicts = map[string]func() [2]int{
	"Wait unlocks its mutex": func() (saw [2]int) {
		var m sync2.Mutex
		c, waiting, done := sync2.NewCond(&m), false, false
		together(func() {
			if saw[0] = number(m.TryLock()); saw[0] == 0 {
				m.Lock()
			}
			saw[1], done = number(waiting), true
			c.Signal()
			m.Unlock()
		}, func() {
			for m.Lock(); !done; c.Wait() {
				waiting = true
			}
			m.Unlock()
		})
		return saw
	},
	"a timeout moves the clock": func() (saw [2]int) {
		together(func() { uthread.ParkTimeout(1) }, func() {
			for i := range saw {
				new(explore.Cell[int]).Load()
				saw[i] = int(uthread.Now())
			}
		})
		return saw
	},
	"either channel wakes a select": func() (saw [2]int) {
		a, b, main := sync2.NewChan[int](0), sync2.NewChan[int](0), uthread.Self()
		uthread.Go(func() {
			for main.State() != uthread.Blocked {
				uthread.Yield()
			}
			uthread.Go(func() { a.TrySend(1) })
			b.TrySend(1)
		})
		return [2]int{sync2.Select(a.RecvCase(nil, nil), b.RecvCase(nil, nil))}
	},
	"a move meets objects that are new": func() [2]int {
		return watchTwice(func(x *explore.Cell[int]) {
			for range 3 {
				new(explore.Cell[int]).Load()
			}
			x.Store(1)
		})
	},
	"a move depends on a value": func() [2]int {
		return watchTwice(func(x *explore.Cell[int]) {
			if explore.Choose(2) == 0 {
				x.Store(1)
			}
		})
	},
}

// watchTwice calls write unpreemptibly, while another thread loads the cell twice.
func watchTwice(write func(*explore.Cell[int])) (saw [2]int) {
	var x explore.Cell[int]
	together(func() {
		new(explore.Cell[int]).Load()
		saw = [2]int{x.Load(), x.Load()}
	}, func() {
		uthread.Self().SetPreemptible(false)
		write(&x)
		uthread.Self().SetPreemptible(true)
	})
	return saw
}

func TestReducedFindsHiddenConflicts(t *testing.T) {
	for name, program := range hiddenConflicts {
		t.Run(name, func(t *testing.T) {
			got := map[[2]int]bool{}
			result := explore.Run(reduced, func() { got[program()] = true })
			require.True(t, result.ReducedComplete, "%v", result.Failure)
			require.ElementsMatch(t, outcomes(t, 3, func(testing.TB) [2]int { return program() }), slices.Collect(maps.Keys(got)))
		})
	}
}
