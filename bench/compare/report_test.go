package main

import (
	"encoding/xml"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestReportShowsMediansAndRatios(t *testing.T) {
	r, s := timed("a & b", "W/cpus=1", "go", "fiber", "pthreads"), samples{}
	for _, ns := range []string{"500", "9000", "400"} {
		s.add(r.name("weft"), "BenchmarkW/cpus=1/impl=weft-2 \t 1000 \t "+ns+" ns/op \t 0 B/op\nPASS\n")
	}
	s.add(r.name("go"), "2000 ns/op")
	s.add(r.name("fiber"), "250.0 ns/op")

	require.Contains(t, table([]row{r}, s), "| a & b | 500 ns | Go 2.00 µs (4.00×); Boost.Fiber 250 ns (0.500×) |\n")
	chart := draw([]row{r}, s)
	require.NoError(t, xml.Unmarshal([]byte(chart), new(struct{})))
	require.Contains(t, chart, "0.500× Boost.Fiber")
}

func TestBadFlagsNameTheCause(t *testing.T) {
	for args, want := range map[string]string{"-rounds 0": "at least 1", "-only (": "-only", "-only Nothing": "matches no workload"} {
		require.ErrorContains(t, run(strings.Fields(args), io.Discard, io.Discard), want)
	}
}
