// Package examples_test checks what every example must do with its command line.
package examples_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const longest = "2562047h47m16.854775807s"

// senseless has, for each example, command lines that it must refuse and the cause that it must give.
var senseless = map[string]map[string]string{
	"bugs":      {"-replay= no-guard": "damaged schedule", "-list -replay x no-guard": "-list does not go with -replay"},
	"echo":      {"-port -1": "-port", "-cpus 99999": "CPUs"},
	"httpmix":   {"-long -1": "-long", "-time 1ms": "-time"},
	"inversion": {"-medium 0": "-medium", "-medium " + longest: "-medium"},
	"locks": {
		"-threads 9223372036854775807": "-threads", "-duration " + longest: "-duration",
		"-critical " + longest: "-critical", "-outside " + longest: "-outside",
	},
	"lottery":  {"-tickets 1,,2": "-tickets", "-time " + longest: "-time", "-real -time " + longest: "-time"},
	"pingpong": {"-show -1": "-show", "-quantum -1s": "negative"},
	"schedlab": {
		"-quantum " + longest: "-quantum", "-job A,work=1ms,work=2ms": "work is given twice",
		"-job A,work=10ms,burst=1ns,io=1h": "would last over", "-job A,work=10ms,burst=1ns,period=1h": "would last over",
	},
}

func TestEveryExampleExplainsAndChecksItsCommandLine(t *testing.T) {
	mains, err := filepath.Glob("*/main.go") // which also tells the test cache what this test depends on
	require.NoError(t, err)
	require.NotEmpty(t, mains)
	dir := t.TempDir()
	out, err := exec.Command("go", "build", "-o", dir, "./...").CombinedOutput()
	require.NoError(t, err, "%s", out)

	for _, main := range mains {
		name := filepath.Dir(main)
		t.Run(name, func(t *testing.T) {
			run := func(args string) (stdout, stderr string, status int) {
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // in case it runs and never ends
				defer cancel()
				line := append(append(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), filepath.Join(dir, name)), strings.Fields(args)...)
				cmd := exec.CommandContext(ctx, line[0], line[1:]...)
				var out, errs strings.Builder
				cmd.Stdout, cmd.Stderr = &out, &errs
				require.NoError(t, cmd.Start())
				_ = cmd.Wait() // the status says it all
				return out.String(), errs.String(), cmd.ProcessState.ExitCode()
			}
			refuses := func(args, cause string) {
				stdout, stderr, status := run(args)
				assert.Positive(t, status, args)
				assert.Empty(t, stdout, args)
				assert.Contains(t, stderr, cause, args)
				assert.NotContains(t, stderr, "panic", args)
			}
			for _, help := range []string{"-h", "--help"} {
				stdout, stderr, status := run(help)
				assert.Zero(t, status, help)
				assert.Regexp(t, `^Usage(:| of) `+name, stdout+stderr, help)
			}
			refuses("-nonsense", "not defined: -nonsense")
			refuses("stray", `"stray"`)
			for args, cause := range senseless[name] {
				refuses(args, cause)
			}
		})
	}
}
