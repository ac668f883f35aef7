package futex

import (
	"os"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// sharedPage maps a page that both processes see. The parent passes the file to startChild.
func sharedPage(t *testing.T) ([]byte, *os.File) {
	t.Helper()
	fd := 3
	if !inChild() {
		var err error
		fd, err = unix.MemfdCreate("page", unix.MFD_CLOEXEC)
		require.NoError(t, err)
		require.NoError(t, unix.Ftruncate(fd, int64(os.Getpagesize())))
	}
	file := os.NewFile(uintptr(fd), "page")
	mem, err := unix.Mmap(fd, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, file.Close())
		if !t.Failed() { // after a failure, a goroutine may still be using the page
			assert.NoError(t, unix.Munmap(mem))
		}
	})
	return mem, file
}

func TestSharedMutexExcludesAnotherProcess(t *testing.T) {
	const rounds = 20000
	mem, file := sharedPage(t)
	m, err := SharedMutexAt(mem)
	require.NoError(t, err)
	n := (*uint64)(unsafe.Pointer(&mem[8]))
	if inChild() {
		increment(m, n, rounds)
		return
	}

	m.Lock()
	join := startChild(t, file)
	awaitSleepers(t, &m.mu.word, shared, 1)
	assert.Zero(t, *n, "the child got past a held lock")
	m.Unlock()
	await(t, start(func() { increment(m, n, rounds) }))
	join()
	assert.EqualValues(t, 2*rounds, *n)
}

func TestSharedWakeReachesAnotherProcess(t *testing.T) {
	mem, file := sharedPage(t)
	untimed, timed := (*atomic.Uint32)(unsafe.Pointer(&mem[0])), (*atomic.Uint32)(unsafe.Pointer(&mem[4]))
	if inChild() {
		assert.NoError(t, WaitShared(untimed, 0))
		assert.NoError(t, WaitSharedTimeout(timed, 0, time.Hour))
		return
	}

	join := startChild(t, file)
	for _, word := range []*atomic.Uint32{untimed, timed} {
		until(t, "WakeShared finds the child", func() bool {
			require.Zero(t, mustWake(t, word, 1), "a private wake left its process")
			woken, err := WakeShared(word, 1)
			require.NoError(t, err)
			return woken == 1
		})
	}
	join()
}

func TestSharedMutexAtChecksItsMemory(t *testing.T) {
	mem, _ := sharedPage(t)
	copy(mem[8:], "text")
	for _, bad := range []struct {
		mem   []byte
		cause string
	}{
		{nil, "needs 4 bytes, but the memory has 0"},
		{mem[:3], "needs 4 bytes, but the memory has 3"},
		{mem[1:], "must be aligned to 4 bytes"},
		{mem[2:], "must be aligned to 4 bytes"},
		{mem[8:], "not a state of a SharedMutex"},
	} {
		m, err := SharedMutexAt(bad.mem)
		assert.ErrorContains(t, err, bad.cause)
		assert.Nil(t, m)
	}

	m, err := SharedMutexAt(mem[4:8])
	require.NoError(t, err)
	assert.Equal(t, unsafe.Pointer(&mem[4]), unsafe.Pointer(m))
	assert.EqualValues(t, SharedMutexSize, unsafe.Sizeof(*m))
}
