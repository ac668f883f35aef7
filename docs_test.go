package weft_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
)

var programAndOutput = regexp.MustCompile("(?s)```go\n(package main\n.*?)```\n\n```text\n(.*?)```")

// Each is built as a user would build it: in a module of its own, outside this one.
func TestProgramsInTheManualPrintWhatItSays(t *testing.T) {
	if testing.Short() || rig.Emulated() {
		t.Skip("the programs would be built afresh, and not in the mode under test")
	}
	root, err := os.Getwd()
	require.NoError(t, err)
	dir := t.TempDir()
	inDir := func(args ...string) string {
		cmd := rig.Go(t, args...)
		cmd.Dir = dir
		out, err := cmd.Output()
		if exit, failed := err.(*exec.ExitError); failed { //nolint:errorlint // Output returns it unwrapped
			t.Log(string(exit.Stderr))
		}
		require.NoError(t, err)
		return string(out)
	}
	inDir("mod", "init", "hello")
	inDir("mod", "edit", "-replace", "github.com/weft/weft="+root, "-require", "github.com/weft/weft@v0.0.0")
	sums, err := os.ReadFile("go.sum")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "go.sum"), sums, 0o600))

	for page, programs := range map[string]int{"README.md": 1, "docs/tutorial.md": 4, "docs/multiprocessor.md": 1} {
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		matches := programAndOutput.FindAllSubmatch(text, -1)
		require.Len(t, matches, programs)
		for _, match := range matches {
			require.NoError(t, os.WriteFile(filepath.Join(dir, "main.go"), match[1], 0o600))
			require.Equal(t, string(match[2]), inDir("run", "-mod=mod", "."))
		}
	}
}
