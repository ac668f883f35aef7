package timer_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/timer"
)

// A coroutine that a handler has suspended, at any instruction, may be resumed by another, whose mask it must then obey.

// suspendOnce runs c until a handler, of a ticker of its own, suspends it.
func suspendOnce(t *testing.T, c *weft.Coroutine, handler func()) {
	ticker, err := timer.Start(timer.MinPeriod, handler)
	require.NoError(t, err)
	defer ticker.Stop()
	c.Resume()
}

// interrupted returns coroutines that a handler has suspended in a loop of work. Once resumed, each leaves the loop and ends.
func interrupted(t *testing.T, n int, work func()) (all []*weft.Coroutine) {
	var over atomic.Bool
	defer over.Store(true)
	for range n {
		c := create(t, func() {
			for !over.Load() {
				work()
			}
		})
		suspendOnce(t, c, weft.Suspend)
		all = append(all, c)
	}
	return all
}

func maskAndRestore() { timer.Mask().Restore() }

func TestCoroutineThatChangesResumersAtAnyPointLeavesTheirMasksAlone(t *testing.T) {
	for name, work := range map[string]func(){
		"ending": func() {
			c, _ := weft.New(func() {})
			c.Resume()
		},
		"masking": maskAndRestore,
		"weft's own sections": func() {
			s := tick.Enter()
			defer s.LeaveQuietly()
			if !tick.Masked() {
				panic("another's mask was taken")
			}
		},
	} {
		for _, c := range interrupted(t, rig.Scale(3000), work) {
			create(t, func() {
				c.Resume()
				require.False(t, timer.Masked(), name)
			}).Resume()
		}
	}
}

func TestHandlerThatReturnsUnderANewResumerLeavesNobodyMasked(t *testing.T) {
	var moved atomic.Bool
	c := create(t, func() {
		for !moved.Load() {
		}
		weft.Suspend()
		require.False(t, timer.Masked(), "on its own again")
	})
	suspendOnce(t, c, weft.Suspend)
	moved.Store(true)
	create(t, func() {
		c.Resume()
		require.False(t, timer.Masked(), "the resumer")
	}).Resume()
	require.False(t, c.Resume())
}

func TestNoHandlerRunsUnderTheMaskOfANewResumer(t *testing.T) {
	all := interrupted(t, 1000, maskAndRestore)
	var masked atomic.Bool
	intrusions := 0
	defer start(t, func() {
		if masked.Load() {
			intrusions++
		}
	}).Stop()
	create(t, func() {
		defer timer.Mask().Restore()
		masked.Store(true)
		defer masked.Store(false)
		for _, c := range all {
			spinFor(period / 10) // so that a tick is pending for most
			c.Resume()
		}
	}).Resume()
	require.Zero(t, intrusions)
}

func TestCoroutineWhoseResumerMovesAsAHandlerReturnsObeysTheNext(t *testing.T) {
	// The first handler lingers for a time that homes in on the tick of the second ticker.
	const nudge = 50 * time.Nanosecond
	linger := timer.MinPeriod
	for range rig.Scale(5000) {
		var returning, moved atomic.Bool
		var masked bool
		c := create(t, func() {
			for !moved.Load() {
			}
			masked = timer.Masked()
		})
		suspendOnce(t, c, func() {
			thisTime := linger
			weft.Suspend()
			spinFor(thisTime)
			returning.Store(true)
		})
		resumer := create(t, func() { c.Resume() })
		if suspendOnce(t, resumer, weft.Suspend); returning.Load() {
			linger += nudge
		} else {
			linger -= nudge
		}
		moved.Store(true)
		create(t, func() {
			defer timer.Mask().Restore()
			resumer.Resume()
		}).Resume()
		require.True(t, masked)
	}
}
