package main

import (
	"encoding/xml"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestReportShowsMediansAndRatios(t *testing.T) {
	r, s := one("a & b", "W", "fiber", "pthreads")[0], samples{}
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

func TestSummaryGivesTheMeanAndTheWorst(t *testing.T) {
	rows, s := append(both("a", "A", "fiber"), one("not run", "B")...), samples{}
	for name, ns := range map[string]string{
		rows[0].name("weft"): "10", rows[0].name("go"): "80", rows[0].name("fiber"): "1", rows[1].name("weft"): "10", rows[1].name("go"): "5",
	} {
		s.add(name, ns+" ns/op")
	}
	require.Equal(t, "Over 2 rows of speed, the geometric mean is 2.00× Go's. weft is behind in 1, and the worst is 0.500×: a, 2 CPUs.\n",
		summary([]section{{"", rows}}, s))
}

func TestProcessorIsNamed(t *testing.T) {
	for cpuinfo, want := range map[string]string{
		"cpu family\t: 25\nmodel\t\t: 17\nmodel name\t: Some Chip\n\nmodel name\t: Another\n": "Some Chip (family 25, model 17)",
		"CPU implementer\t: 0x41\nCPU part\t: 0xd0c\n":                                        "an unnamed processor (implementer 0x41, part 0xd0c)",
		"": "an unnamed processor",
	} {
		require.Equal(t, want, processor(cpuinfo))
	}
}

func TestBadFlagsNameTheCause(t *testing.T) {
	for args, want := range map[string]string{"-rounds 0": "at least 1", "-only (": "-only", "-only Nothing": "matches no workload"} {
		require.ErrorContains(t, run(strings.Fields(args), io.Discard, io.Discard), want)
	}
}
