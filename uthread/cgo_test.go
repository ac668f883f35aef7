//go:build cgo

package uthread_test

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestThreadsCallCAndAreCalledBack(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "run", "./testdata/callback").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Equal(t, "50 <nil>\n100 <nil>\n", string(out))
}
