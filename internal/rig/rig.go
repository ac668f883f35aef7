// Package rig is the fixture of weft's own tests: it runs a test at several CPU counts and quanta, dumps the
// threads if it hangs, and fails it if it leaks.
package rig

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/uthread"
)

// watchdog is far longer than any test should take. It measures nothing.
const watchdog = 90 * time.Second

// Configs returns the machines that a test should pass on: one CPU, two, and more than there are cores, each
// with short, ordinary and no time slices.
func Configs() (all []uthread.Config) {
	for _, cpus := range []int{1, 2, 4} {
		for _, quantum := range []time.Duration{100 * time.Microsecond, time.Millisecond, uthread.NoPreemption} {
			all = append(all, uthread.Config{CPUs: cpus, Quantum: quantum})
		}
	}
	return all
}

// Name describes cfg in a subtest's name.
func Name(cfg uthread.Config) string {
	quantum := strings.ReplaceAll(cfg.Quantum.String(), "µ", "u")
	if cfg.Quantum == uthread.NoPreemption {
		quantum = "none"
	}
	return fmt.Sprintf("cpus=%d,quantum=%s", cfg.CPUs, quantum)
}

// Each runs body as the main thread on each of Configs.
func Each(t *testing.T, body func(t *testing.T)) {
	t.Helper()
	for _, cfg := range Configs() {
		t.Run(Name(cfg), func(t *testing.T) { Run(t, cfg, func() { body(t) }) })
	}
}

// EachPreemptive is Each without the machines that have no time slices.
func EachPreemptive(t *testing.T, body func(t *testing.T)) {
	t.Helper()
	for _, cfg := range Configs() {
		if cfg.Quantum != uthread.NoPreemption {
			t.Run(Name(cfg), func(t *testing.T) { Run(t, cfg, func() { body(t) }) })
		}
	}
}

// Run is Try, and requires that there is no error.
func Run(t testing.TB, cfg uthread.Config, main func()) {
	t.Helper()
	require.NoError(t, Try(t, cfg, main))
}

// Try is uthread.Run with a watchdog and a leak check. Tests that use it must not run in parallel.
func Try(t testing.TB, cfg uthread.Config, main func()) error {
	t.Helper()
	contexts := gort.Registered()
	r, err := uthread.Start(cfg)
	if err != nil {
		return err
	}
	alarm := time.AfterFunc(watchdog, func() {
		fmt.Fprintf(os.Stderr, "%s hangs: %+v\n", t.Name(), r.Stats())
		_ = r.Dump(os.Stderr)
		panic("watchdog")
	})
	defer alarm.Stop()
	r.Go(main, uthread.WithName("main"))
	err = r.Stop(context.Background())
	if r.Stats().Carriers == 0 { // a thread that is blocked in Go keeps its carrier and its stack
		require.LessOrEqual(t, gort.Registered(), contexts, "stacks have leaked")
	}
	return err
}

// Await returns once done reports true, which the test expects of something that goes on in the background.
// It may be called in a thread or a goroutine.
func Await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(watchdog / 3); !done(); {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		uthread.Sleep(200 * time.Microsecond)
	}
}

// Team runs fn(0) to fn(n-1) in n threads, and joins them.
func Team(t testing.TB, n int, fn func(id int), opts ...uthread.Option) {
	t.Helper()
	threads := make([]*uthread.Thread, n)
	for id := range threads {
		threads[id] = uthread.Go(func() { fn(id) }, opts...)
	}
	for _, thread := range threads {
		require.NoError(t, thread.Join())
	}
}

// Emulated reports whether the test binary runs under the emulator named by WEFT_TEST_EXEC.
func Emulated() bool { return os.Getenv("WEFT_TEST_EXEC") != "" }

// RealKernel reports whether the test's signals and system calls are Linux's own, and not imitated by qemu-user.
func RealKernel() bool { return !strings.HasPrefix(os.Getenv("WEFT_TEST_EXEC"), "qemu") }

// Scale shrinks an iteration count where everything is many times slower.
func Scale(n int) int {
	if race.Enabled || Emulated() || testing.Short() {
		return max(n/20, 1)
	}
	return n
}

// Collect runs the collector until the cleanups of everything unreachable have been queued.
func Collect() {
	runtime.GC()
	runtime.GC()
}
