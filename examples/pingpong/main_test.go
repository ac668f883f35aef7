package main

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPlayersAlternateInEveryMode(t *testing.T) {
	for mode := range modes {
		for _, cpus := range []string{"1", "2"} {
			var out strings.Builder
			require.NoError(t, run([]string{"-mode", mode, "-cpus", cpus, "-rounds", "50", "-quantum", "100us"}, &out))
			require.Regexp(t, `^(ping\npong\n){3}50 round trips by `+mode+`: [\d.]+ ns per switch\n$`, out.String())
		}
	}
}

func TestBadFlagsNameTheCause(t *testing.T) {
	for args, want := range map[string]string{
		"-mode tennis": "yield, cond or chan", "-rounds 0": "at least 1", "-cpus -1": "CPUs", "-quantum 1us": "minimum", "extra": "unexpected",
	} {
		require.ErrorContains(t, run(strings.Fields(args), io.Discard), want)
	}
}
