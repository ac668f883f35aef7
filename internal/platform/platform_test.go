package platform_test

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOtherSystemsGetAClearMessage(t *testing.T) {
	for _, target := range [][]string{{"GOOS=darwin", "GOARCH=arm64"}, {"GOOS=linux", "GOARCH=riscv64"}} {
		build := exec.CommandContext(t.Context(), "go", "build", ".")
		build.Env = append(os.Environ(), target...)
		out, err := build.CombinedOutput()
		require.Error(t, err)
		require.Contains(t, string(out), "weft runs only on Linux, on amd64 and arm64")
	}
}
