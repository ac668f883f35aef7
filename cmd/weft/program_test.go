package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/pprof/profile"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

// What a program does once it has been built.

func TestOrdinaryGoKeepsItsMeaning(t *testing.T) {
	for name, want := range map[string]string{
		"crowds":    "ok\n",
		"moves":     "ok\n",
		"iterators": "0 true\n1 true\n2 true\n0 false\n",
		"lulls":     "true\n",
		"tickers":   "ok\n",
		"orders":    "4\n",
	} {
		for _, flags := range [][]string{nil, {"-cpus=1", "-policy=MLFQ"}} {
			t.Run(fmt.Sprint(name, flags), func(t *testing.T) {
				t.Parallel()
				prints(t, want, start(t, program(t, "plain", flags...), name))
			})
		}
	}
}

func TestProgramHasItsArgumentsStreamsAndStatus(t *testing.T) {
	cmd := start(t, program(t, "plain"), "streams", "-cpus", "a b")
	cmd.Stdin = strings.NewReader("line\n")
	require.Equal(t, outcome{`["-cpus" "a b"] "line\n"` + "\n", "to stderr\n", 0}, finish(t, cmd))
	require.Equal(t, outcome{status: 7}, finish(t, start(t, program(t, "plain"), "exit")))
}

func TestPanicEndsTheProgramWithTheThreadsStack(t *testing.T) {
	got := finish(t, start(t, program(t, "plain"), "panic"))
	require.Equal(t, outcome{"deferred\n", got.stderr, 2}, got)
	require.Regexp(t, `^panic: boom\n\ngoroutine 2 \[running\]:\nmain.explode\(\)\n\t.*/`+lineOf(t, `panic("boom")`), got.stderr)
	require.Contains(t, got.stderr, "\ngoroutine 1 [")
}

func TestPanicThatIsUnderWayOutlastsMain(t *testing.T) {
	for range 20 {
		got := finish(t, start(t, program(t, "plain", reporting...), "last panic"))
		require.Equal(t, 2, got.status)
		require.Regexp(t, `^weft: \d+ switches.*\n.*\npanic: as main returns`, got.stderr)
	}
}

func TestPanicThatIsStuckDoesNotHoldUpMain(t *testing.T) {
	prints(t, "", start(t, program(t, "plain"), "stuck panic"))
}

// lineOf returns the place of some text in plain/ends.go.
func lineOf(t *testing.T, text string) string {
	source, err := os.ReadFile("testdata/plain/ends.go")
	require.NoError(t, err)
	before, _, found := strings.Cut(string(source), text)
	require.True(t, found, text)
	return fmt.Sprint("ends.go:", 1+strings.Count(before, "\n"))
}

func TestDeadlockSaysWhoWaitsWhere(t *testing.T) {
	for _, flags := range [][]string{nil, {"-cpus=1", "-policy=MLFQ"}, {"-virtual"}} {
		got := finish(t, start(t, program(t, "plain", flags...), "deadlock"))
		require.Equal(t, 2, got.status)
		require.Regexp(t, `^fatal error: all threads are asleep - deadlock!\n`+
			`  thread 1 "main" waits in chan send, at .*/`+lineOf(t, "main waits here")+`\n`+
			`  thread 2 waits in sync.Mutex.Lock, at .*/`+lineOf(t, "the other waits here")+`\n$`, got.stderr)
	}
	got := finish(t, start(t, program(t, "plain"), "goexit"))
	require.Equal(t, outcome{"deferred\n", got.stderr, 2}, got)
	require.Contains(t, got.stderr, "main has called runtime.Goexit")
}

// reporting is the flags of a program that has something to say at its end.
var reporting = []string{"-cpus=1", "-stats", "-trace=run.json"}

func TestSignalsReachTheProgramOrEndItAfterTheReports(t *testing.T) {
	for _, c := range []struct {
		flags  []string
		signal syscall.Signal
		ending string
		stderr string
	}{
		{nil, syscall.SIGTERM, "signal: terminated", `^$`},
		{reporting, syscall.SIGTERM, "signal: terminated", `^weft: \d+ switches`},
		{nil, syscall.SIGQUIT, "exit status 2", `^SIGQUIT: the threads.*\n\ngoroutine 1 \[(?s:.*)\nSIGQUIT: quit`},
	} {
		cmd, stderr := start(t, program(t, "plain", c.flags...), "signals"), new(strings.Builder)
		pipe, err := cmd.StdoutPipe()
		cmd.Stderr = stderr
		require.NoError(t, err)
		require.NoError(t, cmd.Start())
		lines := bufio.NewScanner(pipe)
		require.True(t, lines.Scan())
		require.NoError(t, cmd.Process.Signal(syscall.SIGUSR1))
		require.True(t, lines.Scan())
		require.Equal(t, syscall.SIGUSR1.String(), lines.Text())
		require.NoError(t, cmd.Process.Signal(c.signal))
		require.EqualError(t, cmd.Wait(), c.ending)
		require.Regexp(t, c.stderr, stderr.String())
	}
}

func TestTraceNamesThreadsAndWaits(t *testing.T) {
	cmd := start(t, program(t, "plain", reporting...), "names")
	got := finish(t, cmd)
	require.Zero(t, got.status)
	require.Regexp(t, `^weft: [1-9]\d* switches, .*\nweft: latency of [1-9]\d* wake-ups: median .*\n$`, got.stderr)
	file, err := os.Open(filepath.Join(cmd.Dir, "run.json"))
	require.NoError(t, err)
	defer file.Close()
	read, err := trace.Read(file)
	require.NoError(t, err)
	var names, waits []string
	for _, e := range read.Events {
		if names = append(names, e.Name); e.Kind == uthread.Waited {
			waits = append(waits, e.Detail)
		}
	}
	require.Subset(t, names, []string{"main", "main.produce"})
	require.Subset(t, waits, []string{"chan receive", "Sleep"})
}

func TestTraceThatCannotBeWrittenStopsTheProgramAtOnce(t *testing.T) {
	cmd := start(t, program(t, "plain", reporting...), "orders")
	require.NoError(t, os.Mkdir(filepath.Join(cmd.Dir, "run.json"), 0o777))
	got := finish(t, cmd)
	require.Equal(t, outcome{"", got.stderr, 2}, got)
	require.Regexp(t, `^fatal error: -trace: open .*run.json: is a directory\n$`, got.stderr)
}

// Otherwise the monitor would have to evict the thread.
func TestTickThatMissedIsTakenAtTheNextCall(t *testing.T) {
	require.Regexp(t, ` [1-9]\d* preemptions, \d+ migrations and 0 hand-offs`,
		finish(t, start(t, program(t, "plain", reporting...), "evasive")).stderr)
}

func TestVirtualPutsPackageTimeOnTheSimulatedClock(t *testing.T) {
	prints(t, "after 1h0m0s\ntick 24h0m0s\ntick 48h0m0s\nend 50h0m0s\n", start(t, program(t, "plain", "-virtual"), "days"))
	prints(t, "ok\n", start(t, program(t, "plain", "-virtual"), "crowds"))
	prints(t, "", start(t, program(t, "plain", "-virtual"), "punctual"))
	prints(t, "50s 1048576\n", start(t, program(t, "plain", "-virtual"), "outside"))
}

func TestProfilesShowThreads(t *testing.T) {
	cmd := start(t, program(t, "plain"), "profiles", "cpu.prof")
	got := finish(t, cmd)
	require.Zero(t, got.status, got.stderr)
	require.Regexp(t, `\n#\t0x\w+\tmain.produce\+`, got.stdout)
	require.Regexp(t, `\ngoroutine \d+ \[chan send\]:\nmain.produce\(`, got.stdout)
	data, err := os.ReadFile(filepath.Join(cmd.Dir, "cpu.prof"))
	require.NoError(t, err)
	cpu, err := profile.ParseData(data)
	require.NoError(t, err)
	require.True(t, slices.ContainsFunc(cpu.Function, func(f *profile.Function) bool { return f.Name == "main.burn" }))
}

func TestRaceIsReported(t *testing.T) {
	if !race.Enabled {
		t.Skip("needs -race")
	}
	got := finish(t, start(t, program(t, "plain"), "race"))
	require.Equal(t, 66, got.status)
	require.Contains(t, got.stderr, "DATA RACE")
}

func TestCallsFromCWakeThreads(t *testing.T) {
	if cgo, _ := exec.Command("go", "env", "CGO_ENABLED").Output(); string(cgo) != "1\n" {
		t.Skip("needs cgo")
	}
	prints(t, "41\n42\n", start(t, program(t, "foreign")))
}

func TestProgramThatImportsWeft(t *testing.T) {
	aware := program(t, "aware", "-cpus=1", "-policy=priority", "-quantum=none")
	for name, want := range map[string]string{
		"everywhere":       "true true true true true\n",
		"priorities":       "321",
		"own policy":       "4 3 2 1 0\n",
		"daemon at a lock": "locked\n",
		"own cycle":        "true\n",
		"masked iterator":  "7 true\n",
		"own runtime":      "alive after Run\n",
	} {
		t.Run(name, func(t *testing.T) { prints(t, want, start(t, aware, name)) })
	}
	for name, want := range map[string]string{
		"own deadlock": `in a runtime that the program started:\n  thread 1 "main" waits in chan receive, at .*aware/main.go`,
		"unjoined":     "unseen",
	} {
		got := finish(t, start(t, aware, name))
		require.Equal(t, 2, got.status, name)
		require.Regexp(t, want, got.stderr)
	}
}
