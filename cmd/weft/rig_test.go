package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
)

// scratch has the command, as go install would build it, and the programs that it has built.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "weft-test"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	// The command's cache goes there too, but not Go's.
	builds, err := exec.Command("go", "env", "GOCACHE").Output()
	if err = errors.Join(err, os.Setenv("GOCACHE", strings.TrimSpace(string(builds))), os.Setenv("XDG_CACHE_HOME", scratch)); err != nil {
		panic(err)
	}
	m.Run()
}

// emulator runs a program for another architecture than the go command's own.
var emulator = strings.Fields(os.Getenv("WEFT_TEST_EXEC"))

var installed = sync.OnceValues(func() (string, error) {
	path := filepath.Join(scratch, "bin", "weft")
	install := exec.Command("go", "build", "-o", path, ".")
	install.Env = append(os.Environ(), "GOARCH=")
	if out, err := install.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return path, nil
})

// weft returns a run of the command.
func weft(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	path, err := installed()
	require.NoError(t, err)
	return exec.CommandContext(t.Context(), path, args...)
}

var programs sync.Map

// program builds one in testdata, once for each set of flags, and under the race detector if the tests are.
func program(t *testing.T, name string, flags ...string) string {
	t.Helper()
	path := filepath.Join(scratch, name+strings.NewReplacer("/", "_").Replace(strings.Join(flags, "")))
	build := weft(t, slices.Concat([]string{"build", "-o", path, fmt.Sprint("-race=", race.Enabled)}, flags, []string{"./testdata/" + name})...)
	once, _ := programs.LoadOrStore(path, sync.OnceValue(func() outcome { return finish(t, build) }))
	built := once.(func() outcome)()
	require.Zero(t, built.status, built.stderr)
	return path
}

// start returns a run of a program.
func start(t *testing.T, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	line := slices.Concat(emulator, []string{program}, args)
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "GODEBUG=clobberfree=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

type outcome struct {
	stdout, stderr string
	status         int
}

func finish(t *testing.T, cmd *exec.Cmd) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		require.NoError(t, err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// prints requires that a run succeeds, with some output and no message.
func prints(t *testing.T, want string, cmd *exec.Cmd) {
	t.Helper()
	require.Equal(t, outcome{stdout: want}, finish(t, cmd))
}

// native skips a test in which the command or go would itself run what has been built.
func native(t *testing.T) {
	if len(emulator) > 0 {
		t.Skip("the kernel cannot run a program for", runtime.GOARCH)
	}
}
