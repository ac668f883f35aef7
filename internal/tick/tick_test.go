package tick

import (
	"log"
	"log/slog"
	"reflect"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestGoroutineHasNoControl(t *testing.T) {
	require.NoError(t, Bind())
	require.Nil(t, Current(), "a goroutine's stack is not a weft stack")
	require.EqualValues(t, Anonymous, Identity())
}

func TestBindFindsTheCodeThatHoldsLocks(t *testing.T) {
	require.NoError(t, Bind())
	pc := func(fn any) uintptr { return reflect.ValueOf(fn).Pointer() }
	require.True(t, locksInside.Contains(pc((*sync.Mutex).Lock)))
	require.True(t, locksAcross.Contains(pc(log.Print)))
	require.True(t, mayLockAcross.Contains(pc(slog.Info)))
	require.False(t, locksInside.Contains(pc(Bind)))
}
