package main

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
)

const asProgram = "WEFT_TEST_SOAK"

func TestMain(m *testing.M) {
	switch os.Getenv(asProgram) {
	case "":
		m.Run()
		return
	case "faulty":
		workloads = []workload{
			{"wrong", nothing, func(j *job) { j.checkTree(newTree(2, 1), 2, 2) }},
			{"crash", nothing, func(*job) { go panic("crashed"); time.Sleep(time.Hour) }},
			{"hang", nothing, func(*job) { time.Sleep(time.Hour) }},
			{"goroutine", nothing, func(*job) { go time.Sleep(time.Hour) }},
			{"file", nothing, func(j *job) { j.newPipe() }},
			{"stack", nothing, func(*job) { _, _ = weft.New(func() {}) }},
		}
	}
	main()
}

func runSoak(t *testing.T, mode string, flags ...string) (string, error) {
	self, err := os.Executable()
	require.NoError(t, err)
	args := slices.Concat(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), []string{self}, flags)
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Env = append(os.Environ(), asProgram+"="+mode, "GODEBUG=clobberfree=1")
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func TestBriefSoakFindsNothing(t *testing.T) {
	out, err := runSoak(t, "real", "-duration", "3s")
	require.NoError(t, err, out)
	require.Regexp(t, `(?m)^switches +[1-9]`, out)
}

func TestEachKindOfFailureIsReportedWithItsSeed(t *testing.T) {
	for _, c := range []struct{ workload, patience, want string }{
		{"wrong", "1m", "a tree has been damaged"},
		{"crash", "1m", "panic: crashed"},
		{"hang", "1s", `"hang" [`},
		{"goroutine", "4s", "a leak"},
		{"file", "4s", "a leak"},
		{"stack", "4s", "a leak"},
	} {
		t.Run(c.workload, func(t *testing.T) {
			t.Parallel()
			out, err := runSoak(t, "faulty", "-seed", "7", "-only", c.workload, "-patience", c.patience)
			require.Error(t, err)
			require.Contains(t, out, c.want)
			require.Contains(t, out, "run it again with -seed 7 -repeat")
		})
	}
}

func TestSeedFixesThePlan(t *testing.T) {
	plan := func(seed uint64) string { return newRound(seed, workloads).machines[0].String() }
	require.Equal(t, plan(1), plan(1))
	require.NotEqual(t, plan(1), plan(2))
}

func TestBadFlagsAreRejected(t *testing.T) {
	for args, want := range map[string]string{"-duration -1s": "negative", "-only x": "choose from allocation", "x": "unexpected"} {
		_, err := parse(strings.Fields(args))
		require.ErrorContains(t, err, want)
	}
}
