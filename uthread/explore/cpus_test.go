package explore_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func maskedUpdate() {
	var n explore.Cell[int]
	add := func() {
		defer timer.Mask().Restore()
		n.Store(n.Load() + 1)
	}
	together(add, add)
	must(n.Load() == 2 || explore.Choose(3) != 2, "an update was lost")
}

func unpreemptibleUpdate() {
	var n explore.Cell[int]
	add := func() {
		uthread.Self().SetPreemptible(false)
		n.Store(n.Load() + 1)
	}
	together(add, add)
	must(n.Load() == 2, "an update was lost")
}

func TestMaskExcludesNobodyOnTwoCPUs(t *testing.T) {
	eachStrategy(t, func(t *testing.T, opts explore.Options) {
		for _, program := range []func(){maskedUpdate, unpreemptibleUpdate} {
			opts.Runs, opts.CPUs = 500, 1
			require.Nil(t, explore.Search(opts, program))

			opts.CPUs = 2
			f := explore.Search(opts, program)
			require.NotNil(t, f)
			require.ErrorContains(t, f.Err, "an update was lost")
			require.True(t, strings.HasPrefix(f.Schedule, "weft3-"), f.Schedule)
			require.Equal(t, f.String(), explore.Replay(f.Schedule, program).String())
			requireFailure(t, explore.Replay("weft2"+f.Schedule[5:], program), explore.ErrDamaged)
		}
	})
}

func TestMaskedSpinnerLetsTheOtherCPUGoOn(t *testing.T) {
	result := explore.Run(explore.Options{Strategy: explore.Exhaustive, CPUs: 2}, func() {
		var l sync2.SpinLock
		visit := func() {
			defer timer.Mask().Restore()
			l.Lock()
			defer l.Unlock()
		}
		together(visit, visit)
	})
	require.True(t, result.Complete, "%v", result.Failure)
}

// This was recorded with version 3 of the format. Every later release must replay it: never record it again.
func TestVersion3SchedulesStillReplay(t *testing.T) {
	const schedule = "weft3-ucgqmdqqpkeuabae2efakemehku36"
	f := explore.Replay(schedule, maskedUpdate)
	require.NotNil(t, f)
	require.ErrorContains(t, f.Err, "an update was lost")
	require.Equal(t, schedule, f.Schedule)
}

func TestMaskedSectionsRaceOnlyOnTwoCPUs(t *testing.T) {
	if !race.Enabled || testing.CoverMode() != "" {
		t.Skip("needs -race, and no coverage counters, which order the threads")
	}
	search := func(cpus int) {
		explore.Check(t, explore.Options{Runs: 20, CPUs: cpus}, func(testing.TB) {
			n := 0
			add := func() {
				defer timer.Mask().Restore()
				n++
			}
			together(add, add)
		})
	}
	if rig.InChild() {
		search(2)
		return
	}
	search(1)
	out, err := rig.Child(t)
	require.Error(t, err)
	require.Contains(t, out, "DATA RACE")
	require.Contains(t, out, "weft3-")
}
