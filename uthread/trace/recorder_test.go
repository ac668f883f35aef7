package trace_test

import (
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

func Example() {
	recorder := trace.NewRecorder(0)
	cfg := uthread.Config{CPUs: 1, Quantum: 4 * time.Millisecond, Virtual: true, Tracer: recorder}
	err := uthread.Run(cfg, func() {
		worker := uthread.Go(func() { uthread.Work(12 * time.Millisecond) }, uthread.WithName("worker"))
		uthread.Work(6 * time.Millisecond)
		fmt.Println(worker.Join())
		uthread.Work(2 * time.Millisecond)
	})
	if err == nil {
		err = recorder.Trace().WriteText(os.Stdout, 60)
	}
	fmt.Println(err)
	// Output:
	// <nil>
	// main   ████████░░░░░░░░████················████
	// worker ░░░░░░░░████████░░░░████████████████
	//        ┬─────────┬─────────┬─────────┬─────────
	//        0         5ms       10ms      15ms
	// █ running   | ran briefly   ░ runnable   · blocked
	// <nil>
}

// requireUnbroken checks a trace of events that were numbered in Thread.
func requireUnbroken(t *testing.T, got *trace.Trace) {
	for i, e := range got.Events {
		if want := got.Dropped + uint64(i); e.Thread != want || e.By != want {
			require.Failf(t, "a gap or a torn event", "event %d is %+v", want, e)
		}
	}
}

func TestRingKeepsTheLatestAndCountsTheRest(t *testing.T) {
	for _, capacity := range []int{1, 7, 256, 1000} {
		r := trace.NewRecorder(capacity)
		for n := range uint64(2*capacity + 2) {
			got := r.Trace()
			require.Len(t, got.Events, min(int(n), capacity))
			require.EqualValues(t, n, got.Dropped+uint64(len(got.Events)))
			requireUnbroken(t, got)
			r.Record(uthread.Event{Thread: n, By: n})
		}
	}
}

func TestDefaultRingHasTheDocumentedSize(t *testing.T) {
	r := trace.NewRecorder(0)
	for range 65536 + 3 {
		r.Record(uthread.Event{})
	}
	assert.EqualValues(t, 3, r.Trace().Dropped)
	assert.EqualValues(t, 72, unsafe.Sizeof(uthread.Event{}))
}

func TestRecordDoesNotAllocate(t *testing.T) {
	r := trace.NewRecorder(10)
	assert.Zero(t, testing.AllocsPerRun(100, func() { r.Record(uthread.Event{Name: "name"}) }))
}

func TestMisuseOfARecorderIsNamed(t *testing.T) {
	assert.PanicsWithError(t, "trace: NewRecorder with a negative capacity, -1", func() { trace.NewRecorder(-1) })
	assert.ErrorContains(t, rig.Try(t, uthread.Config{Tracer: new(trace.Recorder), Warn: func(error) {}}, func() {}), "NewRecorder")
}

func TestCopyHasNoGapsWhileTheRingTurns(t *testing.T) {
	r := trace.NewRecorder(2000)
	var done atomic.Bool
	go func() {
		defer done.Store(true)
		for n := range uint64(rig.Scale(4_000_000)) {
			r.Record(uthread.Event{Thread: n, By: n})
		}
	}()
	for !done.Load() {
		requireUnbroken(t, r.Trace())
	}
}

func TestCanBeReadWhileTheRuntimeRuns(t *testing.T) {
	for _, cpus := range []int{1, 3} {
		r := trace.NewRecorder(600)
		read := func() {
			for range rig.Scale(40) + 1 {
				assert.NoError(t, r.Trace().WriteChrome(io.Discard))
			}
		}
		rig.Run(t, uthread.Config{CPUs: cpus, Quantum: 100 * time.Microsecond, Tracer: r}, func() {
			uthread.Go(func() {
				for n := 0; ; n++ {
					assert.NoError(t, uthread.Go(uthread.Yield, uthread.WithName(fmt.Sprint("thread ", n))).Join())
				}
			}, uthread.Daemon())
			rig.Await(t, "the ring wraps", func() bool { return r.Trace().Dropped > 0 })
			uthread.Go(read)
			uthread.Blocking(read)
		})
	}
}
