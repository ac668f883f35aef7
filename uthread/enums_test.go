package uthread_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
)

func TestConstantsAgreeWithTheCore(t *testing.T) {
	for ours, its := range map[uthread.State]core.State{
		uthread.Nascent: core.Nascent, uthread.Runnable: core.Runnable, uthread.Running: core.Running,
		uthread.Blocked: core.Blocked, uthread.Dead: core.Dead,
	} {
		require.EqualValues(t, its, ours)
	}
	for ours, its := range map[uthread.EventKind]core.EventKind{
		uthread.Created: core.Created, uthread.Ran: core.Ran, uthread.Preempted: core.Preempted, uthread.Yielded: core.Yielded,
		uthread.Waited: core.Waited, uthread.Woken: core.Woken, uthread.Ended: core.Ended,
	} {
		require.EqualValues(t, its, ours)
	}
	for ours, its := range map[uthread.NoteKind]core.NoteKind{
		uthread.Published: core.Published, uthread.Released: core.Released, uthread.Due: core.Due, uthread.Missed: core.Missed,
	} {
		require.EqualValues(t, its, ours)
	}
}
