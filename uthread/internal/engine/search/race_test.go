//go:build race

package search_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/engine/search"
)

func TestSearchHidesNoRaceElsewhere(t *testing.T) {
	if testing.CoverMode() != "" {
		t.Skip("coverage counters are atomics, which order the threads, as they do goroutines")
	}
	if !rig.InChild() {
		out, err := rig.Child(t)
		require.Error(t, err)
		require.Contains(t, out, "WARNING: DATA RACE")
		return
	}
	shared, searched := 0, false
	rig.Run(t, rig.OneCPU, func() {
		go func() {
			shared++
			if session, err := search.Open(nil, search.Config{}); err == nil {
				session.Close()
			}
			core.Hidden(func() { searched = true })
		}()
		for !rig.RacyLoad(&searched) {
			uthread.Sleep(time.Millisecond)
		}
		uthread.Sleep(1) // which has a Step
		shared++
	})
}
