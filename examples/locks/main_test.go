package main

import (
	"flag"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func output(args string) (string, error) {
	var out strings.Builder
	err := run(strings.Fields(args), &out)
	return out.String(), err
}

func TestPrintsARowForEveryLock(t *testing.T) {
	for _, args := range []string{"-cpus 2", "-cpus 1 -quantum 100us -outside 1us", "-cpus 2 -quantum 0 -critical 0"} {
		out, err := output("-threads 3 -duration 5ms " + args)
		require.NoError(t, err)
		for _, c := range contenders() {
			assert.Regexp(t, `(?m)^`+c.name+` +\d+ +[01]\.\d\d +[01]\.\d\d +\d+\.\d\d +\S+s$`, out)
		}
	}
}

func TestRunsOnlyTheChosenLock(t *testing.T) {
	out, err := output("-duration 1ms -lock futex.Mutex")
	require.NoError(t, err)
	assert.Regexp(t, `^lock .*\nfutex\.Mutex .*\n$`, out)
}

func TestHelpListsTheFlags(t *testing.T) {
	out, err := output("-help")
	require.ErrorIs(t, err, flag.ErrHelp)
	assert.Contains(t, out, "-critical")
}

func TestBadFlagsAreRejected(t *testing.T) {
	for args, cause := range map[string]string{
		"-threads 0":    "must be positive",
		"-cpus -1":      "must be positive",
		"-duration 0":   "must be positive",
		"-critical -1s": "must not be negative",
		"-quantum -1ns": "must not be negative",
		"-quantum 1us":  "Quantum",
		"-threads many": "invalid value",
		"-lock Latch":   "none of sync2.TASLock",
		"extra":         "unexpected argument",
	} {
		out, err := output(args)
		assert.ErrorContains(t, err, cause, args)
		assert.Empty(t, out, args)
	}
}

func TestFairnessOfKnownShares(t *testing.T) {
	for _, c := range []struct {
		turns               []int64
		jain, leastOverMost float64
	}{
		{[]int64{7, 7, 7, 7}, 1, 1},
		{[]int64{9, 0, 0, 0}, 0.25, 0},
		{[]int64{1, 3}, 0.8, 1.0 / 3},
		{[]int64{0, 0}, 0, 0},
	} {
		r := result{turns: c.turns}
		assert.InDelta(t, c.jain, r.fairness(), 1e-9)
		assert.InDelta(t, c.leastOverMost, r.leastOverMost(), 1e-9)
	}
}
