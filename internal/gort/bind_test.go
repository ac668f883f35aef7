package gort

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestThisRuntimeBinds(t *testing.T) {
	require.NoError(t, Bind())
	require.NotEmpty(t, briefWaits.ranges)
}

func TestUntestedVersionIsNamed(t *testing.T) {
	for _, version := range []string{"go1.26", "go1.26.8", "go1.27rc1", "go1.27.3 X:simd"} {
		require.NoError(t, CheckVersion(version))
	}
	for _, version := range []string{"go1.25.4", "go1.28.0", "go1.260", "devel go1.28-abcdef"} {
		require.ErrorContains(t, CheckVersion(version), version+" is untested")
	}
}

func TestWhatIsMissingIsNamed(t *testing.T) {
	require.NoError(t, Bind())
	_, err := runtimeType("noSuchType")
	require.ErrorContains(t, err, "runtime.noSuchType is missing")

	var errs []error
	typ, err := runtimeType("g")
	require.NoError(t, err)
	g := structure{typ, &errs}
	g.offset("sched.noSuchField", 8)
	g.offset("waitreason", 8)
	g.expect("stack.hi", 0)
	g.follow("noSuchPointer").offset("anything", 8)
	require.EqualError(t, errors.Join(errs...), `field runtime.g.sched.noSuchField is missing
field runtime.g.waitreason has 1 bytes, not 8
field runtime.g.stack.hi is at offset 8, not 0
field runtime.g.noSuchPointer is missing`)

	var fn func()
	require.EqualError(t, bindByName(nil, map[string]any{"runtime.noSuchFunction": &fn}), "function runtime.noSuchFunction is missing")
}
