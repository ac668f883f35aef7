package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyTheGuardedCounterIsRight(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out))
	require.Regexp(t, `without a guard: [1-5]?\d?\d of 600`, out.String())
	require.Regexp(t, `with a guard: +600 of 600, after [1-9]`, out.String())
}
