package explore_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var (
	strategies = []explore.Strategy{explore.Mix, explore.Random, explore.PCT, explore.Exhaustive}
	exhaustive = explore.Options{Strategy: explore.Exhaustive}
)

func eachStrategy(t *testing.T, body func(t *testing.T, opts explore.Options)) {
	t.Helper()
	for _, s := range strategies {
		t.Run(s.String(), func(t *testing.T) { body(t, explore.Options{Strategy: s}) })
	}
}

// together runs the last function itself and each of the others in a thread, and joins those.
func together(fns ...func()) {
	threads := make([]*uthread.Thread, 0, 4)
	for _, fn := range fns[:len(fns)-1] {
		threads = append(threads, uthread.Go(fn))
	}
	fns[len(fns)-1]()
	for _, thread := range threads {
		_ = thread.Join() // a panic ends the run
	}
}

func must(condition bool, message string) {
	if !condition {
		panic(message)
	}
}

// lostUpdate has threads add to a counter, not atomically.
func lostUpdate(threads, times int) func() {
	return func() {
		var n explore.Cell[int]
		add := make([]func(), threads)
		for i := range add {
			add[i] = func() {
				for range times {
					n.Store(n.Load() + 1)
				}
			}
		}
		together(add...)
		must(n.Load() == threads*times, "an update was lost")
	}
}

// outcomes covers a program exhaustively, and returns the different values that it returned.
func outcomes[T comparable](t *testing.T, preemptions int, program func(t testing.TB) T) (all []T) {
	t.Helper()
	seen := map[T]bool{}
	result := explore.Check(t, explore.Options{Strategy: explore.Exhaustive, Preemptions: preemptions}, func(t testing.TB) {
		if outcome := program(t); !seen[outcome] {
			seen[outcome], all = true, append(all, outcome)
		}
	})
	require.True(t, result.Complete)
	return all
}

func requireFailure(t *testing.T, f *explore.Failure, kind error) {
	t.Helper()
	require.NotNil(t, f)
	require.ErrorIs(t, f.Err, kind, "%v", f)
}

// A transcript is a Progress writer that a test may read meanwhile.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (w *transcript) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(p)
}

func (w *transcript) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

// unwatched runs a test's own book-keeping, which has no steps and so needs no lock, unseen by the race detector.
func unwatched(fn func()) {
	race.Hide()
	defer race.Show()
	fn()
}

// bound lowers a bound on preemptions where everything is many times slower.
func bound(preemptions int) int {
	if rig.Scale(100) < 100 {
		return preemptions - 1
	}
	return preemptions
}
