package bench

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// BenchmarkWeftTest counts the schedules a second of weft test, and the plain runs a second of go test -count. The time is the one that
// go test prints, so it leaves out the build and takes in the workers' starts.
func BenchmarkWeftTest(b *testing.B) {
	const runs = 50_000
	weft := filepath.Join(b.TempDir(), "weft")
	require.NoError(b, exec.Command("go", "build", "-o", weft, "../cmd/weft").Run())
	for _, test := range []string{"Lock", "Pool"} {
		for _, side := range [][3]string{{"weft", weft, "-runs"}, {"go", "go", "-count"}} {
			b.Run(fmt.Sprintf("test=%s/impl=%s", test, side[0]), func(b *testing.B) {
				seconds := 0.0
				for b.Loop() {
					out, err := exec.Command(side[1], "test", side[2], strconv.Itoa(runs), "-run", test, "./testdata/searched").CombinedOutput()
					require.NoError(b, err, "%s", out)
					require.NotContains(b, string(out), "not searched")
					seconds += got(strconv.ParseFloat(string(regexp.MustCompile(`ok\s+\S+\s+([\d.]+)s`).FindSubmatch(out)[1]), 64))
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(b.N)*runs/seconds, "runs/s")
			})
		}
	}
}
