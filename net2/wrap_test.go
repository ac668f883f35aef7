package net2_test

import (
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/net2"
	"github.com/weft/weft/uthread"
)

func TestWrapsASocketThatWasMadeBlocking(t *testing.T) {
	plain, _ := theirs.pair(t, "tcp")
	file, err := plain.(*net.TCPConn).File()
	require.NoError(t, err)
	defer file.Close()
	fd := file.Fd()
	require.NoError(t, unix.SetNonblock(int(fd), false))
	c, err := net2.Wrap(plain)
	require.NoError(t, err)
	defer c.Close()
	flags, err := unix.FcntlInt(fd, unix.F_GETFL, 0)
	require.NoError(t, err)
	assert.NotZero(t, flags&unix.O_NONBLOCK)
}

func TestWrappedListenerRemovesItsFileOnlyIfItWouldHave(t *testing.T) {
	for _, remove := range []bool{false, true} {
		plain := theirs.listener(t, "unix")
		plain.(*net.UnixListener).SetUnlinkOnClose(remove)
		l, err := net2.WrapListener(plain)
		require.NoError(t, err)
		assert.FileExists(t, l.Addr().String())
		require.NoError(t, l.Close())
		_, err = os.Stat(l.Addr().String())
		assert.Equal(t, remove, os.IsNotExist(err))
	}
}

// The socket gets the number of a descriptor that a plain wait has used, which is the same file or another.
func TestSocketTakesOverANumber(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	for _, same := range []bool{false, true} {
		plain, peer := theirs.pair(t, "tcp")
		other, _ := theirs.pair(t, "tcp")
		rig.Run(t, uthread.Config{CPUs: 1}, func() {
			raw, err := map[bool]net.Conn{true: plain, false: other}[same].(*net.TCPConn).SyscallConn()
			require.NoError(t, err)
			var fd int
			require.NoError(t, raw.Control(func(old uintptr) { fd, err = unix.Dup(int(old)) }))
			require.NoError(t, err)
			old := uthread.Go(func() { assert.ErrorIs(t, uthread.WaitReadable(fd), os.ErrClosed) })
			rig.Await(t, "it waits", func() bool { return old.State() == uthread.Blocked })
			require.NoError(t, unix.Close(fd))
			c, err := net2.Wrap(plain)
			require.NoError(t, err)
			defer c.Close()
			uthread.Go(func() { assert.NoError(t, old.JoinTimeout(20*time.Second)); _, _ = peer.Write([]byte("x")) })
			_, err = c.Read(make([]byte, 1))
			assert.NoError(t, err)
		})
	}
}
