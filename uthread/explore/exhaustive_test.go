package explore_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// interleavings is the model. It visits each way to merge sequences of the given lengths that leaves an unfinished
// one at most bound times. running is the sequence that went last, or -1.
func interleavings(left []int, running, bound int, order string, visit func(string)) {
	if slices.Max(left) == 0 {
		visit(order)
	}
	for i := range left {
		cost := 0
		if running >= 0 && i != running && left[running] > 0 {
			cost = 1
		}
		if left[i] > 0 && cost <= bound {
			left[i]--
			interleavings(left, i, bound-cost, order+string(rune('a'+i)), visit)
			left[i]++
		}
	}
}

// orders searches threads that make the given numbers of steps, and counts the runs in which each order came up.
func orders(opts explore.Options, lengths []int) (map[string]int, explore.Result) {
	seen := map[string]int{}
	result := explore.Run(opts, func() {
		var place explore.Cell[int]
		var total int
		for _, n := range lengths {
			total += n
		}
		order := make([]byte, total)
		defer timer.Mask().Restore()
		for i, n := range lengths {
			uthread.Go(func() {
				for range n {
					at := explore.Add(&place, 1)
					unwatched(func() {
						if order[at-1] = byte('a' + i); at == total {
							seen[string(order)]++
						}
					})
				}
			})
		}
	})
	return seen, result
}

func TestExhaustiveSearchMakesEveryInterleavingOnce(t *testing.T) {
	for _, c := range []struct {
		lengths []int
		bound   int
	}{
		{[]int{3, 3}, 0}, {[]int{3, 3}, 1}, {[]int{4, 3}, 2}, {[]int{5, 4}, 3}, {[]int{2, 2, 2}, 0}, {[]int{3, 2, 1}, 1},
		{[]int{2, 3, 2}, 2}, {[]int{1, 2, 1, 1}, 1}, {[]int{2, 1}, math.MaxInt},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			opts := explore.Options{Strategy: explore.Exhaustive, Preemptions: c.bound}
			if c.bound == 0 {
				opts.Preemptions = explore.ZeroPreemptions
			}
			seen, result := orders(opts, c.lengths)
			require.True(t, result.Complete, "%v", result.Failure)

			var want []string
			interleavings(slices.Clone(c.lengths), -1, c.bound, "", func(order string) { want = append(want, order) })
			require.Equal(t, want, slices.Sorted(maps.Keys(seen)))

			// Besides its operations a thread has a start and an exit. Main has its Restore and its exit to come.
			segments, schedules := []int{2}, 0
			for _, n := range c.lengths {
				segments = append(segments, n+2)
			}
			interleavings(segments, 0, c.bound, "", func(string) { schedules++ })
			require.Equal(t, schedules, result.Runs)
		})
	}
}

func TestEnoughPreemptionsGiveTheMultinomial(t *testing.T) {
	seen, result := orders(explore.Options{Strategy: explore.Exhaustive, Preemptions: 2}, []int{2, 2, 1})
	require.True(t, result.Complete)
	require.Len(t, seen, 5*4*3*2/(2*2))
}

func TestShardsPartitionTheSearch(t *testing.T) {
	const shards, runs = 3, 50
	lengths := []int{3, 2, 2}
	eachStrategy(t, func(t *testing.T, opts explore.Options) {
		if opts.Strategy == explore.Mix {
			opts.Preemptions, opts.Runs = 1, 600
		} else if opts.Strategy != explore.Exhaustive {
			opts.Runs = 1 + shards*runs
		}
		whole, result := orders(opts, lengths)
		parts := map[string]int{"aaabbcc": 1 - shards} // every shard begins with it
		for opts.Shards = shards; opts.Shard < shards; opts.Shard++ {
			if opts.Runs == 1+shards*runs {
				opts.Runs = 1 + runs
			}
			seen, part := orders(opts, lengths)
			require.Equal(t, result.Complete, part.Complete)
			require.NotEqual(t, whole, seen)
			for order, n := range seen {
				parts[order] += n
			}
		}
		if opts.Strategy == explore.Mix {
			interleavings(lengths, -1, 1, "", func(order string) { require.Contains(t, parts, order) })
		} else {
			require.Equal(t, whole, parts)
		}
	})
}

func TestOnlyAFinishedTreeIsComplete(t *testing.T) {
	_, all := orders(exhaustive, []int{2, 2})
	for _, c := range []struct {
		opts     explore.Options
		complete bool
	}{
		{explore.Options{Strategy: explore.Exhaustive, Runs: all.Runs}, true},
		{explore.Options{Strategy: explore.Exhaustive, Runs: all.Runs - 1}, false},
		{explore.Options{Runs: 5 * all.Runs}, true},
		{explore.Options{Runs: all.Runs}, false},
		{explore.Options{Strategy: explore.Random, Runs: 5 * all.Runs}, false},
		{explore.Options{Strategy: explore.PCT, Runs: 5 * all.Runs}, false},
	} {
		_, result := orders(c.opts, []int{2, 2})
		require.Equal(t, explore.Result{Runs: c.opts.Runs, Complete: c.complete}, result)
	}

	long := explore.Run(explore.Options{Strategy: explore.Exhaustive, MaxSteps: 10}, func() { together(uthread.Yield, uthread.Yield, uthread.Yield) })
	require.Nil(t, long.Failure)
	require.False(t, long.Complete)
}

func TestSeedDecidesTheSearch(t *testing.T) {
	sample := func(seed uint64) map[string]int {
		seen, _ := orders(explore.Options{Seed: seed, Runs: 200}, []int{4, 4, 4})
		return seen
	}
	require.Equal(t, sample(7), sample(7))
	require.NotEqual(t, sample(7), sample(8))
}

func TestYieldsInterleaveInEveryWay(t *testing.T) {
	all := outcomes(t, 6, func(testing.TB) (order string) {
		mark := func(letter string) func() {
			return func() {
				for range 3 {
					unwatched(func() { order += letter })
					uthread.Yield()
				}
			}
		}
		together(mark("a"), mark("b"))
		return order
	})
	require.Len(t, all, 6*5*4/(3*2))
}

func TestLoopThatEndsByItselfKeepsItsInterleavings(t *testing.T) {
	const loads = 100
	sums := outcomes(t, 1, func(testing.TB) (sum int) {
		var c explore.Cell[int]
		together(func() { c.Store(1) }, func() {
			for range loads {
				sum += c.Load()
			}
		})
		return sum
	})
	require.Len(t, sums, loads+1)
}

func TestStepsDoNotAllocate(t *testing.T) {
	perRun := func(steps int) float64 {
		const runs = 200
		return testing.AllocsPerRun(1, func() {
			explore.Search(explore.Options{Runs: runs}, func() {
				var c explore.Cell[int]
				count := func() {
					for range steps {
						explore.Add(&c, 1000)
					}
				}
				together(count, count, count)
			})
		}) / runs
	}
	require.InDelta(t, perRun(1), perRun(rig.Scale(200)), 1)
}
