package weft_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
)

// A profile's sample seldom falls where this matters, so the test reads the assembler's listing. Go's unwinder stops at a routine that is
// marked TOPFRAME or that sets the stack pointer.
func TestUnwinderStopsAtAssemblyThatCallsWithoutAFrame(t *testing.T) {
	listing, err := rig.Go(t, "build", "-asmflags=-S", "./...").CombinedOutput()
	require.NoError(t, err, "%s", listing)
	frameless, stops := regexp.MustCompile(`^\S+ .*NOFRAME`), regexp.MustCompile(`(?m)^\S+ .*TOPFRAME|\tMOVD\t\w+, RSP$`)
	checked := 0
	for _, routine := range strings.Split(string(listing), "\tTEXT\t")[1:] {
		if name, _, _ := strings.Cut(routine, ","); frameless.MatchString(routine) && strings.Contains(routine, "\tCALL\t") {
			assert.True(t, stops.MatchString(routine), name)
			checked++
		}
	}
	require.Positive(t, checked)
}
