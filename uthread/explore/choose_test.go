package explore_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func TestExhaustiveTriesEveryValueOnce(t *testing.T) {
	seen := map[[12]int]int{}
	result := explore.Run(explore.Options{Strategy: explore.Exhaustive, Preemptions: explore.ZeroPreemptions}, func() {
		var picks [12]int // more than have 0 as their default
		for i := range picks {
			picks[i] = explore.Choose([]int{3, 1, 2, 2}[i%4])
		}
		seen[picks]++
	})
	assert.Equal(t, explore.Result{Runs: 12 * 12 * 12, Complete: true}, result)
	assert.Len(t, seen, 12*12*12)
}

// needle fails for one pair of values, and two preemptions.
func needle() {
	var cell explore.Cell[int]
	first, second := explore.Choose(3), explore.Choose(4)
	explore.Choose(5)
	together(func() { cell.Store(first); cell.Store(0) }, func() { must(cell.Load() != 2 || second != 3, "the needle") })
}

func TestEveryStrategyFindsAValueAndReplaysIt(t *testing.T) {
	eachStrategy(t, func(t *testing.T, opts explore.Options) {
		f := explore.Search(opts, needle)
		require.NotNil(t, f)
		assert.True(t, strings.HasPrefix(f.Schedule, "weft2-"))
		assert.Equal(t, 2, f.Preemptions)
		assert.Regexp(t, `(?s)picks 2 from 0 to 2 +choose_test.go.*picks 3 from 0 to 3.*picks 0 from 0 to 4`, f.Story)
		assert.Equal(t, f.String(), explore.Replay(f.Schedule, needle).String())
		assert.ErrorIs(t, explore.Replay(f.Schedule, func() { explore.Choose(2); needle() }).Err, explore.ErrDiverged)
	})
}

// These were recorded with version 2 of the format. Every later release must replay them: never record them again.
func TestVersion2SchedulesStillReplay(t *testing.T) {
	for schedule, program := range map[string]func(){
		"weft2-ucgqmb3j4c4e2aifjaaqpkacatpqeaxkfdbh4xi": needle,
		"weft2-ucgqmhyyeojd2aplvx3plrmtt33y6apkopi42di": hugeAndLate,
		"weft2-ucgqmb5z3r6jgaieh4dagh5s2c7to":           unluckySelect,
	} {
		f := explore.Replay(schedule, program)
		require.NotNil(t, f, schedule)
		assert.ErrorContains(t, f.Err, "the needle", schedule)
		assert.Equal(t, schedule, f.Schedule)
	}
}

// hugeAndLate relies on the default values of later picks.
func hugeAndLate() {
	huge, sum := explore.Choose(math.MaxInt), 0
	for range 30 {
		sum += explore.Choose(10)
	}
	must(huge < math.MaxInt/2 || sum == 0, "the needle")
}

func unluckySelect() {
	work, quit := sync2.NewChan[int](1), sync2.NewChan[int](0)
	uthread.Go(func() { work.Send(1); quit.Close() })
	must(sync2.Select(work.RecvCase(nil, nil), quit.RecvCase(nil, nil)) == 0, "the needle")
}

func TestLoopThatWaitsForAValueIsNoLivelock(t *testing.T) {
	eachStrategy(t, func(t *testing.T, opts explore.Options) {
		opts.Runs = 100
		assert.Nil(t, explore.Search(opts, func() {
			always := sync2.NewChan[int](0)
			always.Close()
			for sync2.Select(always.RecvCase(nil, nil), always.RecvCase(nil, nil)) == 0 {
				continue
			}
		}))
	})
	requireFailure(t, explore.Search(explore.Options{MaxSteps: 100}, func() {
		for {
			explore.Choose(2)
		}
	}), explore.ErrLivelock)
}

func TestChooseOutsideASearch(t *testing.T) {
	seen := map[int]bool{}
	for range 300 {
		seen[explore.Choose(3)] = true
	}
	assert.Equal(t, map[int]bool{0: true, 1: true, 2: true}, seen)
	assert.PanicsWithError(t, "explore: Choose(0) has nothing to choose from", func() { explore.Choose(0) })
}

// Exactly one case of each select happens, whichever way they meet.
func TestSelectsUnderEverySchedule(t *testing.T) {
	verify(t, func(testing.TB) (chosen [3]int) {
		a, b := sync2.NewChan[int](0), sync2.NewChan[int](0)
		var got [2]int
		together(func() {
			chosen[0], _ = sync2.SelectTimeout(time.Second, a.SendCase(1), b.RecvCase(&got[0], nil))
		}, func() {
			chosen[1], _ = sync2.SelectTimeout(time.Second, a.RecvCase(&got[1], nil), b.SendCase(2))
		}, func() {
			chosen[2], _ = sync2.TrySelect(b.SendCase(3))
		})
		must(got[1] == map[int]int{0: 1}[chosen[1]] && (got[0] != 0) == (chosen[0] == 1), "a value went astray")
		return chosen
	}, [3]int{-1, -1, -1}, [3]int{0, 0, -1}, [3]int{1, 1, -1}, [3]int{1, -1, 0})
}

func TestSearchTriesEachReadyCase(t *testing.T) {
	assert.ElementsMatch(t, []int{0, 2, 3}, outcomes(t, explore.ZeroPreemptions, func(testing.TB) int {
		full, empty, ended := sync2.NewChan[int](1), sync2.NewChan[int](1), uthread.Go(func() {})
		full.Send(1)
		_ = ended.Join()
		return sync2.Select(full.RecvCase(nil, nil), empty.RecvCase(nil, nil), empty.SendCase(1), ended.JoinCase(nil), full.SendCase(1))
	}))
}

func TestSearchTriesEachCaseThatWaitsOnOneChan(t *testing.T) {
	assert.ElementsMatch(t, []int{0, 1}, outcomes(t, explore.ZeroPreemptions, func(testing.TB) int {
		c := sync2.NewChan[int](0)
		uthread.Go(func() { c.Recv() })
		return sync2.Select(c.SendCase(0), c.SendCase(1))
	}))
}
