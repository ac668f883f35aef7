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

	"github.com/weft/weft/internal/rig"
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
	out, err := schedlab("-real -policy all -cpus 2 -job A,work=3ms -job B,work=2ms,at=1ms,burst=1ms,io=1ms -job P,work=2ms,burst=1ms,period=2ms",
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

func TestDocumentedCommandsDrawTheDocumentedPictures(t *testing.T) {
	for page, picture := range map[string]string{"tracing.md": "timeline.svg", "lab.md": "queueing.svg"} {
		if picture == "queueing.svg" && rig.Scale(2) < 2 { // it takes over a million jobs
			continue
		}
		text, err := os.ReadFile("../../docs/" + page)
		require.NoError(t, err)
		command := regexp.MustCompile(`go run \./examples/schedlab ([^` + "`" + `]*)-svg docs/` + picture).FindSubmatch(text)
		require.NotNil(t, command)
		path := filepath.Join(t.TempDir(), picture)
		_, err = schedlab(strings.ReplaceAll(string(command[1]), `\`, ""), "-svg", path)
		require.NoError(t, err)
		got, err := os.ReadFile(path)
		require.NoError(t, err)
		want, err := os.ReadFile("../../docs/" + picture)
		require.NoError(t, err)
		// The numbers are left out, since a fused multiply-add may round a coordinate the other way.
		coordinate := regexp.MustCompile(`\d+\.\d\b`)
		assert.Equal(t, coordinate.ReplaceAllString(string(want), ""), coordinate.ReplaceAllString(string(got), ""))
	}
}

func TestBadFlagsAreRejected(t *testing.T) {
	for line, message := range map[string]string{
		"-job work=5ms":                        "starts with its name",
		"-job A\x1b,work=5ms":                  "printable",
		"-job A":                               "work must be given",
		"-job A,work=5":                        "such as 5ms",
		"-job A,work=5ms,at=-1ms":              "from 0 to 10000h",
		"-job A,work=5ms,colour=red":           `unknown key "colour"`,
		"-job A,work=5ms,priority=high":        "whole number",
		"-job A,work=5ms,nice=21":              "from -20 to 20",
		"-job A,work=5ms,io=1ms":               "burst goes together",
		"-job A,work=5ms,burst=2ms,period=1ms": "longer than period",
		"-job A,work=5ms,period=1ms,io=1ms":    "period does not go with io",
		"-job A,work=5ms,Work=6ms":             "work is given twice",
		"-job A,work=5ms,affinity=1":           "names CPU 1",
		"-job A,work=5ms -random 5":            "-job does not go with -random",
		"-real -switch-cost 1us":               "-real does not go with -switch-cost",
		"-switch-cost -1us":                    "from 0 to 1h",
		"-jobs testdata/missing.csv":           "no such file",
		"-jobs main.go":                        "main.go: lab: line",
		"-jobs testdata/jobs.csv -csv testdata/../testdata/jobs.csv": "would be overwritten",
		"-load 70":                               "write 0.7",
		"-csv out -svg ./out":                    "two outputs",
		"-random 0":                              "from 1 to 5000000",
		"-load NaN":                              "a load of NaN",
		"-sizes exp":                             "-sizes is",
		"-sizes bimodal:1ms:9ms:2":               "probability",
		"-sweep 0.9:0.1:0.1":                     "-sweep is",
		"-sweep 0.5,x":                           "-sweep is",
		"-allotments 1,2":                        "3 levels",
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

func TestTypedInputIsForgiving(t *testing.T) {
	want, err := schedlab("-policy rr,srpt -job A,work=5ms -job B,work=3ms,at=1ms")
	require.NoError(t, err)
	got, err := schedlab("", "-policy", "RR, Srpt", "-job", " A, work=5ms", "-job", "B , Work = 3 MS, AT=1ms,")
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestFileGivesWhatFlagsDo(t *testing.T) {
	want, err := schedlab("-policy all -cpus 2 -csv - -job compile,work=24ms -job render,work=20.5ms,at=1ms,priority=-1,weight=2048 " +
		"-job shell,work=8ms,at=2ms,burst=2ms,io=7ms,priority=2 -job audio,work=6ms,burst=1ms,period=10ms,priority=3 " +
		"-job café,work=5ms,at=18ms,priority=1,weight=512")
	require.NoError(t, err)
	assert.Equal(t, 1+12*5, strings.Count(want, "\n"))
	got, err := schedlab("-policy all -cpus 2 -csv - -jobs testdata/jobs.csv")
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestLongRunsHaveTheirTables(t *testing.T) {
	out, err := schedlab("-policy rr -job A,work=300s -job B,work=300s")
	require.NoError(t, err)
	assert.Contains(t, out, "earlier events dropped")
	assert.Contains(t, out, "B 2ms 10m0s 5m0s 150000\n")

	out, err = schedlab("-policy fifo -random 3000 -sizes fixed:1ms -load 0.0001")
	require.NoError(t, err)
	assert.Regexp(t, `^3000 jobs are too many to list(?s).*fifo \S+ 1(\.\d+)?ms \S+ 3000\n.*99th`, out)
}

func TestFailedRunLeavesAnOlderFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "old.csv")
	require.NoError(t, os.WriteFile(path, []byte("kept"), 0o600))
	_, err := schedlab("-job A,work=1ms,affinity=1 -csv", path)
	require.Error(t, err)
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, "kept", string(data))
}

func TestRefusedJobIsShown(t *testing.T) {
	out, err := schedlab("-policy rm -job A,work=4ms,burst=2ms,period=5ms,hard=yes -job B,work=8ms,burst=4ms,period=7ms,hard=yes")
	require.NoError(t, err)
	assert.Contains(t, out, "B was refused: policy: hard thread refused: it might not get its budget of 4ms within 7ms")
	assert.Contains(t, out, "rm refused 1 of the jobs")
}

func TestSweepShowsItsProgress(t *testing.T) {
	s, err := parse(strings.Fields("-policy fifo,rr -sweep 0.1:0.3:0.1 -random 50 -csv -"))
	require.NoError(t, err)
	var out, progress strings.Builder
	require.NoError(t, s.run(&out))
	assert.Regexp(t, `^policy,load,.*\nfifo,0.1,.*\nfifo,0.2,.*\nfifo,0.3,.*\n(rr,.*\n){3}$`, out.String())
	ticks := make(chan time.Time, 1)
	ticks <- time.Now()
	close(ticks)
	s.showProgress(&progress, ticks)
	assert.Contains(t, progress.String(), "5 of 6 runs done")
}
