package core_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
)

func TestProfilerAndTracerSeeIntoThreads(t *testing.T) {
	var profile, execution bytes.Buffer
	require.NoError(t, pprof.StartCPUProfile(&profile))
	require.NoError(t, trace.Start(&execution))
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
		rig.Team(t, 6, func(id int) {
			label := string(rune('a' + id))
			pprof.Do(context.Background(), pprof.Labels("thread", "label-"+label), func(ctx context.Context) {
				for range 400 {
					dive(50, func() { rig.Churn(0) })
					trace.Log(ctx, "category", "logged in a thread")
					uthread.Yield()
				}
				runtime.GC()
			})
		})
	})
	trace.Stop()
	pprof.StopCPUProfile()

	require.Contains(t, execution.String(), "logged in a thread")
	require.Contains(t, execution.String(), "core.threadMain")
	unzipped, err := gzip.NewReader(&profile)
	require.NoError(t, err)
	samples, err := io.ReadAll(unzipped)
	require.NoError(t, err)
	for _, want := range []string{"rig.Churn", "core_test.dive", "label-"} {
		require.Contains(t, string(samples), want)
	}
}
