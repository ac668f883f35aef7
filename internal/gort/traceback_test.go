package gort_test

import (
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
)

//go:noinline
func atDepth(depth int, fn func()) {
	if depth == 0 {
		fn()
		return
	}
	atDepth(depth-1, fn)
}

func TestReturnAddressesAreThoseOfGosUnwinder(t *testing.T) {
	const depth = 10
	atDepth(depth, func() {
		var ours, theirs [64]uintptr
		want := theirs[:runtime.Callers(2, theirs[:])]
		got := ours[:gort.ReturnAddresses(ours[:])]
		require.Less(t, len(got), len(ours), "it stops at the end of the stack")
		first := slices.Index(got, want[0]) // a wrapper may come before that
		require.Contains(t, []int{0, 1}, first)
		require.Equal(t, want[:depth+1], got[first:][:depth+1])

		clear(ours[:])
		require.Equal(t, 3, gort.ReturnAddresses(ours[:3]))
		require.Zero(t, ours[3])
	})
}
