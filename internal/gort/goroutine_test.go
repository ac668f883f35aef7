package gort

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

// A runtime that is stopping waits for a thread that is not blocked, and so frees its stack before Run returns.
func TestBackingOffIsNotBeingBlocked(t *testing.T) {
	require.NoError(t, Bind())
	var gr Goroutine
	var lock Lock
	lock.Lock()
	attached := make(chan struct{})
	go func() {
		gr.LockOSThread()
		defer gr.UnlockOSThread()
		close(attached)
		lock.Lock()
	}()
	<-attached
	defer lock.Unlock()
	for asleep := 0; asleep < 10; runtime.Gosched() {
		stops := gr.Stops()
		if waiting, reason := gr.Status() == Waiting, gr.WaitReason(); waiting && gr.Status() == Waiting && stops == gr.Stops() {
			require.Empty(t, reason)
			asleep++
		}
	}
}
