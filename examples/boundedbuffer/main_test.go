package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEverythingProducedIsConsumed(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out))
	require.Contains(t, out.String(), "produced 150015000, consumed 150015000")
}
