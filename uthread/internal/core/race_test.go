//go:build race

package core_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

func TestTakingTurnsHidesNoRace(t *testing.T) {
	if testing.CoverMode() != "" {
		t.Skip("coverage counters are atomics, which order the threads, as they do goroutines")
	}
	for name, c := range map[string]struct {
		cfg     uthread.Config
		between func()
	}{
		"nothing":     {rig.OneCPU, func() {}},
		"yield":       {rig.OneCPU, uthread.Yield},
		"sleep":       {rig.OneCPU, func() { uthread.Sleep(time.Millisecond) }},
		"tick":        {rig.ShortSlices, func() { uthread.Work(time.Millisecond) }},
		"Blocking":    {rig.OneCPU, func() { uthread.Blocking(func() {}) }},
		"own lock":    {rig.OneCPU, func() { new(sync2.Mutex).Lock(); _ = uthread.Go(func() {}).Join() }},
		"RaceDisable": {rig.OneCPU, func() { runtime.RaceDisable(); uthread.Yield(); runtime.RaceEnable() }},
		"policy":      {uthread.Config{CPUs: 1, Policy: policy.Priority()}, uthread.Yield},
		"simulated":   {uthread.Config{CPUs: 1, Virtual: true}, func() { uthread.Work(time.Second) }},
	} {
		t.Run(name, func(t *testing.T) {
			if !rig.InChild() {
				out, err := rig.Child(t)
				require.Error(t, err)
				require.Contains(t, out, "WARNING: DATA RACE")
				require.Contains(t, out, "race_test.go")
				return
			}
			shared := 0
			rig.Run(t, c.cfg, func() {
				rig.Team(t, 2, func(int) {
					c.between()
					shared++
					c.between()
				})
			})
		})
	}
}

// The race detector fails this test if it reports anything.
func TestGuardOrdersThreadsOnOneCPU(t *testing.T) {
	shared := 0
	rig.Run(t, rig.ShortSlices, func() {
		rig.Team(t, 4, func(int) {
			for range 200 {
				guard := timer.Mask()
				shared++
				uthread.Yield()
				shared++
				uthread.Blocking(func() {})
				shared++
				guard.Restore()
			}
		})
	})
	require.Equal(t, 2400, shared)
}

// A thread that read its race context through g, and was moved in between, would hide or show another thread.
func TestRaceContextIsReadInOneStep(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: timer.MinPeriod}, func() {
		rig.Team(t, 5, func(int) {
			for rig.Stats().Preemptions < 3000 {
				for range 1000 {
					race.Hide()
					race.Show()
				}
				require.False(t, race.Hidden())
			}
		})
	})
}

func TestRaceDisableBelongsToTheThread(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		disabler := uthread.Go(func() {
			runtime.RaceDisable()
			uthread.Park()
			runtime.RaceEnable()
		})
		defer disabler.Unpark()
		uthread.Yield()
		defer tick.Enter().Leave()
		require.Zero(t, gort.TakeHabits())
	})
}
