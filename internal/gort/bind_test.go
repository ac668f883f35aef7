package gort

import (
	"errors"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestThisRuntimeBinds(t *testing.T) {
	require.NoError(t, Bind())
	require.Nil(t, Current(), "a goroutine's stack is not a weft stack")
	require.NotEmpty(t, locking.leaves)
	require.NotEmpty(t, locking.brief)
}

func TestUntestedVersionIsNamed(t *testing.T) {
	for _, version := range []string{"go1.26", "go1.26.8", "go1.27rc1", "go1.27.3 X:simd"} {
		require.NoError(t, checkVersion(version))
	}
	for _, version := range []string{"go1.25.4", "go1.28.0", "go1.260", "devel go1.28-abcdef"} {
		require.ErrorContains(t, checkVersion(version), version+" is untested")
	}
}

func TestWhatIsMissingIsNamed(t *testing.T) {
	require.NoError(t, Bind())
	_, err := runtimeType("noSuchType")
	require.ErrorContains(t, err, "runtime.noSuchType is missing")

	var errs []error
	typ, err := runtimeType("g")
	require.NoError(t, err)
	g := structure{typ, &errs}
	g.offset("sched.noSuchField", 8)
	g.offset("waitreason", 8)
	g.expect("stack.hi", 0)
	g.follow("noSuchPointer").offset("anything", 8)
	require.EqualError(t, errors.Join(errs...), `field runtime.g.sched.noSuchField is missing
field runtime.g.waitreason has 1 bytes, not 8
field runtime.g.stack.hi is at offset 8, not 0
field runtime.g.noSuchPointer is missing`)

	var fn func()
	require.EqualError(t, bindByName(map[string]any{"runtime.noSuchFunction": &fn}), "function runtime.noSuchFunction is missing")
}

// A runtime that is stopping waits for a thread that is not blocked, and so frees its stack before Run returns.
func TestBackingOffIsNotBeingBlocked(t *testing.T) {
	require.NoError(t, Bind())
	var line Line
	var lock Lock
	lock.Lock()
	attached := make(chan struct{})
	go func() {
		line.Attach()
		defer line.Detach()
		close(attached)
		lock.Lock()
	}()
	<-attached
	defer lock.Unlock()
	for asleep := 0; asleep < 10; runtime.Gosched() {
		stops := load8(line.g + off.gStops)
		if waiting, reason := line.status() == gWaiting, line.WaitReason(); waiting && line.status() == gWaiting && stops == load8(line.g+off.gStops) {
			require.Empty(t, reason)
			asleep++
		}
	}
}
