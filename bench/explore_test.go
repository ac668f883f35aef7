package bench

import (
	"io"
	"testing"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread/explore"
)

// One operation is one schedule, by the default mix of strategies, of three threads that share a lock.
func BenchmarkExplore(b *testing.B) {
	inGo(b, "weft", 1, func(b *testing.B) {
		result := explore.Run(explore.Options{Runs: b.N, Progress: io.Discard}, func() {
			var mu sync2.Mutex
			count := 0
			threads(3, func(int) {
				mu.Lock()
				count++
				mu.Unlock()
			})
			expect(b, "increments", count, 3)
		})
		if result.Failure != nil {
			b.Fatal(result.Failure)
		}
		expect(b, "schedules", result.Runs, b.N)
		b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "schedules/s")
	})
}
