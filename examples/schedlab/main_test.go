package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread/trace"
)

// schedlab runs a command line, and returns the output with each run of spaces cut to one.
func schedlab(line string, more ...string) (string, error) {
	l, err := parse(append(strings.Fields(line), more...))
	if err != nil {
		return "", err
	}
	var out strings.Builder
	err = l.run(&out)
	return regexp.MustCompile(` +`).ReplaceAllString(out.String(), " "), err
}

func TestKnownAnswers(t *testing.T) {
	for line, want := range map[string]string{
		"-policy rr":   "A 0s 12ms 7ms 3\nB 2ms 9ms 6ms 2\nC 4ms 16ms 8ms 3\n",
		"-policy srpt": "srpt 3.667ms 9ms 3.667ms 3\n",
		"-policy mlfq -levels 10ms,10ms,10ms -job A,work=50ms -job B,work=15ms,at=20ms":                  "A 0s 65ms 15ms 2\nB 0s 15ms 0s 1\n",
		"-policy fifo -job A,work=9ms -job B,work=1ms,at=2ms -job C,work=1ms,at=2ms":                     "B 7ms 8ms 7ms 1\nC 8ms 9ms 8ms 1\n",
		"-policy fifo -job A,work=5ms,burst=2ms,io=10ms":                                                 "A 0s 25ms 0s 3\n",
		"-policy priority -cpus 2 -job A,work=1ms -job B,work=2ms,priority=1 -job C,work=3ms,priority=2": "A 2ms 3ms 2ms 1\n",
		"-policy fifo -job A,work=9ms -job P,work=2ms,burst=1ms,period=5ms":                              "P 9ms 11ms 9ms 2 2\n",
		"-policy edf -job A,work=9ms -job P,work=2ms,burst=1ms,period=5ms":                               "P 0s 6ms 0s 2 0\n",
	} {
		out, err := schedlab(line)
		require.NoError(t, err, line)
		assert.Contains(t, out, want, line)
	}
}

func TestWritesFilesForEveryPolicyInRealTime(t *testing.T) {
	dir := t.TempDir()
	out, err := schedlab("-real -cpus 2 -job A,work=3ms -job B,work=2ms,at=1ms,burst=1ms,io=1ms -job P,work=2ms,burst=1ms,period=2ms",
		"-svg", filepath.Join(dir, "t.svg"), "-json", filepath.Join(dir, "t.json"))
	require.NoError(t, err)
	for name := range strings.SplitSeq(allPolicies, ",") {
		assert.Contains(t, out, "== "+name+" ==")
		assert.FileExists(t, filepath.Join(dir, "t-"+name+".svg"))
		data, err := os.ReadFile(filepath.Join(dir, "t-"+name+".json"))
		require.NoError(t, err)
		read, err := trace.Read(strings.NewReader(string(data)))
		require.NoError(t, err)
		assert.GreaterOrEqual(t, len(read.Events), 3*3+2*3)
	}
}

func TestDocumentedCommandDrawsTheDocumentedTimeline(t *testing.T) {
	page, err := os.ReadFile("../../docs/tracing.md")
	require.NoError(t, err)
	command := regexp.MustCompile(`go run \./examples/schedlab ([^` + "`" + `]*)-svg docs/timeline\.svg`).FindSubmatch(page)
	require.NotNil(t, command)
	path := filepath.Join(t.TempDir(), "timeline.svg")
	_, err = schedlab(strings.ReplaceAll(string(command[1]), `\`, ""), "-svg", path)
	require.NoError(t, err)
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	want, err := os.ReadFile("../../docs/timeline.svg")
	require.NoError(t, err)
	// The numbers are left out, since a fused multiply-add may round a coordinate the other way.
	coordinate := regexp.MustCompile(`\d+\.\d\b`)
	assert.Equal(t, coordinate.ReplaceAllString(string(want), ""), coordinate.ReplaceAllString(string(got), ""))
}

func TestBadFlagsAreRejected(t *testing.T) {
	for line, message := range map[string]string{
		"-job work=5ms":                          "starts with its name",
		"-job A\x1b,work=5ms":                    "printable",
		"-job A":                                 "work must be given",
		"-job A,work=5":                          "such as 5ms",
		"-job A,work=5ms,at=-1ms":                "from 0 to 1h",
		"-job A,work=5ms,colour=red":             `unknown key "colour"`,
		"-job A,work=5ms,priority=high":          "whole number",
		"-job A,work=5ms,nice=21":                "from -20 to 20",
		"-job A,work=5ms,io=1ms":                 "burst goes together",
		"-job A,work=5ms,burst=2ms,period=1ms":   "longer than period",
		"-job A,work=5ms,period=1ms,at=1ms":      "neither io nor at",
		"-job A,work=1h -quantum 1ns":            "slices",
		"-policy lifo":                           "choose from",
		"-cpus 0":                                "at least 1",
		"-quantum 0":                             "positive",
		"-real -quantum 1us":                     "below the minimum",
		"-levels 1ms,x":                          `"x"`,
		"-boost -1s":                             "negative",
		"-width 5":                               "-width",
		"A":                                      "unexpected argument",
		"-svg " + t.TempDir() + "/missing/t.svg": "no such file",
	} {
		_, err := schedlab(line)
		assert.ErrorContains(t, err, message, line)
	}
}

func TestMeanOfTimesWhoseSumOverflows(t *testing.T) {
	var out strings.Builder
	means := newTable(&out, "policy", nil)
	const long = 2_000_000 * time.Hour
	means.add("rr", result{turnaround: long, waiting: 1}, result{turnaround: long + 2*time.Hour, waiting: 1})
	require.NoError(t, means.Flush())
	assert.Regexp(t, `rr +0s +2000001h0m0s +1ns`, out.String())
}
