package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
)

// A report is what weft test -json has said.
type report struct {
	outcome
	tests map[string]result
}

type result struct{ action, output string }

var replayCommand = regexp.MustCompile(`To replay it:\n\s+weft test (.*)\n$`)

// search runs weft test, under the race detector if these tests are.
func search(t *testing.T, dir string, args ...string) report {
	t.Helper()
	flags := []string{"test", "-json", "-timeout=1m", fmt.Sprint("-race=", race.Enabled)}
	if len(emulator) > 0 {
		flags = append(flags, "-exec", strings.Join(emulator, " "))
	}
	cmd := weft(t, slices.Concat(flags, args)...)
	cmd.Dir = dir
	r := report{finish(t, cmd), map[string]result{}}
	for line := range strings.Lines(r.stdout) {
		var event struct{ Action, Test, Output string }
		require.NoError(t, json.Unmarshal([]byte(line), &event), line)
		each := r.tests[event.Test]
		if event.Action != "output" && event.Action != "build-output" {
			each.action = event.Action
		} else if !strings.HasPrefix(event.Output, "=== ") && !strings.HasPrefix(event.Output, "--- ") {
			each.output += event.Output
		}
		r.tests[event.Test] = each
	}
	return r
}
