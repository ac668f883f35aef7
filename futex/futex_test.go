package futex

import (
	"math"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// sleepOn puts n threads to sleep on word. The function it returns waits until all have been woken.
func sleepOn(t *testing.T, word *atomic.Uint32, s scope, n int) (join func()) {
	t.Helper()
	val := word.Load()
	results := make(chan error, n)
	for range n {
		go func() { results <- wait(word, val, s) }()
	}
	awaitSleepers(t, word, s, n)
	return func() {
		t.Helper()
		for range n {
			require.NoError(t, await(t, results))
		}
	}
}

func mustWake(t *testing.T, word *atomic.Uint32, n int) int {
	t.Helper()
	woken, err := Wake(word, n)
	require.NoError(t, err)
	return woken
}

func TestWaitReturnsIfTheWordDiffers(t *testing.T) {
	var word atomic.Uint32
	assert.NoError(t, Wait(&word, 1))
	assert.NoError(t, WaitShared(&word, 1))
	for _, d := range []time.Duration{math.MinInt64, 0, 1, math.MaxInt64} {
		assert.NoError(t, WaitTimeout(&word, 1, d), d)
		assert.NoError(t, WaitSharedTimeout(&word, 1, d), d)
	}
}

func TestTimeoutIsNeverEarly(t *testing.T) {
	var word atomic.Uint32
	for _, timedWait := range []func(*atomic.Uint32, uint32, time.Duration) error{WaitTimeout, WaitSharedTimeout} {
		for _, d := range []time.Duration{math.MinInt64, -1, 0, 1, 5 * time.Millisecond} {
			began := time.Now()
			assert.ErrorIs(t, timedWait(&word, 0, d), ErrTimeout)
			assert.GreaterOrEqual(t, time.Since(began), d)
		}
	}
}

func TestLongestTimeoutSleepsUntilWoken(t *testing.T) {
	var word atomic.Uint32
	result := spawn(func() error { return WaitTimeout(&word, 0, math.MaxInt64) })
	awaitSleepers(t, &word, private, 1)
	assert.Equal(t, 1, mustWake(t, &word, 1))
	assert.NoError(t, await(t, result))
}

func TestWakeWakesNoMoreThanAsked(t *testing.T) {
	var word atomic.Uint32
	join := sleepOn(t, &word, private, 5)
	assert.Equal(t, 0, mustWake(t, &word, 0))
	assert.Equal(t, 2, mustWake(t, &word, 2))
	assert.Equal(t, 3, mustWake(t, &word, math.MaxInt))
	assert.Equal(t, 0, mustWake(t, &word, 1))
	join()
}

func TestRequeueMovesSleepersOnlyIfTheWordMatches(t *testing.T) {
	var from, to atomic.Uint32
	join := sleepOn(t, &from, private, 6)

	n, err := Requeue(&from, 1, 1, &to, 2)
	assert.ErrorIs(t, err, ErrChanged)
	assert.Zero(t, n)

	n, err = Requeue(&from, 0, 1, &to, 2)
	assert.NoError(t, err)
	assert.Equal(t, 3, n)
	assert.Equal(t, 2, mustWake(t, &to, math.MaxInt))

	n, err = Requeue(&from, 0, 0, &to, math.MaxInt)
	assert.NoError(t, err)
	assert.Equal(t, 3, n)
	assert.Equal(t, 3, mustWake(t, &to, math.MaxInt))
	join()
}

func TestBadArgumentsAreErrors(t *testing.T) {
	var a, b atomic.Uint32
	_, err := Wake(&a, -1)
	assert.ErrorContains(t, err, "negative count")
	_, err = Requeue(&a, 0, -1, &b, 1)
	assert.ErrorContains(t, err, "negative count")
	_, err = Requeue(&a, 0, 1, &b, -1)
	assert.ErrorContains(t, err, "negative count")

	assert.ErrorIs(t, Wait(nil, 0), unix.EFAULT)
	_, err = WakeShared(nil, 1)
	assert.ErrorIs(t, err, unix.EFAULT)
	_, err = Requeue(nil, 0, 1, &b, 1)
	assert.ErrorIs(t, err, unix.EFAULT)
}

func TestTimedOutWaitUsesNoWakeUp(t *testing.T) {
	var word atomic.Uint32
	for i := range 300 {
		result := spawn(func() error { return WaitTimeout(&word, 0, 100*time.Microsecond) })
		spinFor(time.Duration(i) * time.Microsecond)
		if mustWake(t, &word, 1) == 1 {
			require.NoError(t, await(t, result))
		} else {
			require.ErrorIs(t, await(t, result), ErrTimeout)
		}
	}
}

// spinFor delays one side of a race more finely than time.Sleep can.
func spinFor(d time.Duration) {
	for began := time.Now(); time.Since(began) < d; {
		runtime.Gosched()
	}
}

// interruptible runs fn on a thread of its own, and returns a function that sends that thread a
// harmless signal. Go's handlers have SA_RESTART, with which the kernel hides EINTR from an untimed
// wait. A C library's handlers may not, so this one is stripped of it.
func interruptible(t *testing.T, fn func() error) (interrupt func(), result <-chan error) {
	t.Helper()
	const saRestart = 0x10000000
	type action struct{ handler, flags, restorer, mask uint64 }
	sigaction := func(set, old *action) {
		_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGWINCH),
			uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), unsafe.Sizeof(set.mask), 0, 0)
		require.Zero(t, errno)
	}
	var original action
	sigaction(nil, &original)
	stripped := original
	stripped.flags &^= saRestart
	sigaction(&stripped, nil)
	t.Cleanup(func() { sigaction(&original, nil) })

	tids := make(chan int)
	result = spawn(func() error {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		tids <- unix.Gettid()
		return fn()
	})
	tid := <-tids
	return func() { require.NoError(t, unix.Tgkill(unix.Getpid(), tid, unix.SIGWINCH)) }, result
}

func TestSignalStormDoesNotEndAWait(t *testing.T) {
	var word atomic.Uint32
	interrupt, result := interruptible(t, func() error { return Wait(&word, 0) })
	for range 100 {
		until(t, "it sleeps or returns", func() bool { return sleepers(t, &word, private) == 1 || len(result) > 0 })
		require.Empty(t, result, "Wait returned with nobody having woken it")
		interrupt()
	}
	word.Store(1)
	mustWake(t, &word, 1)
	assert.NoError(t, await(t, result))
}

func TestSignalStormNeitherCutsNorStretchesATimeout(t *testing.T) {
	const d = 200 * time.Millisecond
	var word atomic.Uint32
	began := time.Now()
	interrupt, result := interruptible(t, func() error { return WaitTimeout(&word, 0, d) })
	// The storm lasts as long as the wait, so a timeout that began afresh at each signal would not end.
	until(t, "the wait times out", func() bool {
		interrupt()
		return len(result) > 0
	})
	assert.ErrorIs(t, <-result, ErrTimeout)
	assert.GreaterOrEqual(t, time.Since(began), d)
}

func TestCallsDoNotAllocate(t *testing.T) {
	var a, b atomic.Uint32
	for name, call := range map[string]func(){
		"Wait":              func() { _ = Wait(&a, 1) },
		"WaitShared":        func() { _ = WaitShared(&a, 1) },
		"WaitTimeout":       func() { _ = WaitTimeout(&a, 0, time.Microsecond) },
		"WaitSharedTimeout": func() { _ = WaitSharedTimeout(&a, 0, time.Microsecond) },
		"Wake":              func() { _, _ = Wake(&a, 1) },
		"WakeShared":        func() { _, _ = WakeShared(&a, 1) },
		"Requeue":           func() { _, _ = Requeue(&a, 0, 1, &b, 1) },
	} {
		assert.Zero(t, testing.AllocsPerRun(50, call), name)
	}
}

//go:noinline
func growStack(frames int) byte {
	var pad [1024]byte
	if frames > 0 {
		pad[frames%len(pad)] = growStack(frames - 1)
	}
	return pad[0]
}

func TestWordKeepsItsAddressWhenTheStackGrows(t *testing.T) {
	await(t, start(func() {
		var word atomic.Uint32
		assert.NoError(t, Wait(&word, 1))
		before := uintptr(unsafe.Pointer(&word))
		growStack(256)
		assert.Equal(t, before, uintptr(unsafe.Pointer(&word)))
	}))
}

// A sleeper that kept its P would stop the whole process, watchdog and all, so this runs in a child.
func TestSleepersHoldUpNeitherSchedulerNorCollector(t *testing.T) {
	if !inChild() {
		t.Setenv("GOMAXPROCS", "1")
		startChild(t)()
		return
	}
	require.Equal(t, 1, runtime.GOMAXPROCS(0))
	var word atomic.Uint32
	join := sleepOn(t, &word, private, 8)
	timed := spawn(func() error { return WaitTimeout(&word, 0, time.Hour) })
	awaitSleepers(t, &word, private, 9)

	runtime.GC()

	awaitSleepers(t, &word, private, 9)
	word.Store(1)
	mustWake(t, &word, math.MaxInt)
	join()
	assert.NoError(t, await(t, timed))
}
