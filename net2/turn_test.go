package net2

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
)

// There is room all along, so the kernel has no edge to report after the first.
func TestEndOfATurnWakesTheNextWriter(t *testing.T) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
	require.NoError(t, err)
	defer func() { assert.NoError(t, unix.Close(fds[1])) }()
	c := newConn(fds[0], "unix", new(net.UnixAddr), new(net.UnixAddr))
	defer c.Close()
	held := (*turn)(c.socket)
	require.True(t, held.take())
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		next := uthread.Go(func() { _, err = c.Write([]byte("x")) })
		rig.Await(t, "it has tried again after that edge", func() bool { return held.writers.Load() > 2 && next.State() == uthread.Blocked })
		held.end()
	})
	assert.NoError(t, err)
}
