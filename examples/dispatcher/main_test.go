package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLongJobIsPreemptedForShortOnes(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out))
	require.Contains(t, out.String(), "168 primes below 1000\n")
	require.Contains(t, out.String(), "9592 primes below 100000\n")
	require.Regexp(t, `\n78498 primes below 1000000\n\d+ switches\n$`, out.String())
}
