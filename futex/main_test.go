package futex

import (
	"context"
	"math"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// patience is how long a test waits for something that must happen. Only a failing test uses it up.
const patience = 20 * time.Second

// spawn runs fn on a new goroutine, and returns the channel on which its result arrives.
func spawn[T any](fn func() T) <-chan T {
	result := make(chan T, 1)
	go func() { result <- fn() }()
	return result
}

// start is spawn for a function with no result.
func start(fn func()) <-chan bool {
	return spawn(func() bool { fn(); return true })
}

func await[T any](t *testing.T, result <-chan T) T {
	t.Helper()
	select {
	case v := <-result:
		return v
	case <-time.After(patience):
		require.FailNow(t, "a goroutine never finished")
		panic("unreachable")
	}
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(50 * time.Microsecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting until %s", what)
	}
}

// sleepers asks the kernel how many threads sleep on word, by requeueing them all to where they are.
func sleepers(t *testing.T, word *atomic.Uint32, s scope) int {
	t.Helper()
	for {
		n, _, errno := unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), opCmpRequeue|uintptr(s),
			0, math.MaxInt32, uintptr(unsafe.Pointer(word)), uintptr(word.Load()))
		if errno != unix.EAGAIN {
			require.Zero(t, errno)
			return int(n)
		}
	}
}

func awaitSleepers(t *testing.T, word *atomic.Uint32, s scope, n int) {
	t.Helper()
	until(t, "the expected threads are asleep", func() bool { return sleepers(t, word, s) == n })
}

const childEnv = "WEFT_FUTEX_CHILD"

func inChild() bool { return os.Getenv(childEnv) != "" }

// startChild runs the current test again in a second process, where inChild is true and the files are
// descriptors 3 and up. The function it returns waits for that test to pass.
func startChild(t *testing.T, files ...*os.File) (join func()) {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)

	// WEFT_TEST_EXEC names the emulator, if the binary needs one.
	args := slices.Concat(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), []string{self, "-test.v", "-test.run=^" + t.Name() + "$"})
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env = append(os.Environ(), childEnv+"=1", "GORACE=atexit_sleep_ms=0")
	cmd.ExtraFiles = files
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	require.NoError(t, cmd.Start())
	return func() {
		t.Helper()
		err := cmd.Wait()
		require.NoError(t, err, "the child printed:\n%s", &out)
		require.Contains(t, out.String(), "--- PASS: "+t.Name())
	}
}
