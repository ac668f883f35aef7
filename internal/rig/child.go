package rig

import (
	"context"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const childVariable = "WEFT_TEST_CHILD"

// InChild reports whether this process was started by Child.
func InChild() bool { return os.Getenv(childVariable) != "" }

// Child runs the calling test again in a process of its own, with more environment variables, and returns what
// that printed and how it ended.
func Child(t *testing.T, env ...string) (string, error) {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	var pattern []string
	for part := range strings.SplitSeq(t.Name(), "/") {
		pattern = append(pattern, "^"+regexp.QuoteMeta(part)+"$")
	}
	args := append(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), self, "-test.v", "-test.timeout="+(3*watchdog/2).String(), "-test.run="+strings.Join(pattern, "/"))
	if testing.Short() {
		args = append(args, "-test.short")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*watchdog)
	defer cancel()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env = append(os.Environ(), childVariable+"=1", "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE")) // or each takes a second to exit
	cmd.Env = append(cmd.Env, env...)
	out, err := cmd.CombinedOutput()
	require.NoError(t, ctx.Err(), "%s", out)
	return string(out), err
}

// Isolate runs the calling test in a child process and requires that it passes there. It reports whether the
// caller is that child, and so should go on.
func Isolate(t *testing.T, env ...string) (inChild bool) {
	t.Helper()
	if InChild() {
		return true
	}
	out, err := Child(t, env...)
	require.NoError(t, err, "%s", out)
	require.Contains(t, out, "--- PASS: "+t.Name())
	return false
}

// Go returns a run of the go command. It skips the test on a bare test machine, which has none.
func Go(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip(err)
	}
	return exec.CommandContext(t.Context(), "go", args...)
}
