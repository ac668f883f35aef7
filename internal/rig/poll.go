package rig

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// PollUntilTimeout makes a system call that a signal cuts short, again and again with its whole timeout, until it
// times out. It fails the test if that takes too many tries.
func PollUntilTimeout(t testing.TB) {
	t.Helper()
	const milliseconds, patience = 20, 200
	for tries := 0; ; tries++ {
		_, err := unix.Poll(nil, milliseconds)
		if err == nil {
			return
		}
		require.ErrorIs(t, err, unix.EINTR)
		require.Less(t, tries, patience, "ticks never leave it in peace")
	}
}
