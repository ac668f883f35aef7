package main

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyTheMutexBoundsTheWait(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run([]string{"-medium=100ms"}, &out))
	assert.Contains(t, out.String(), "Semaphore: high waited 104ms, and got the lock after")
	assert.Contains(t, out.String(), "Mutex: high waited 4ms, and got the lock before")
}

func TestRealTimeKeepsTheOrder(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run([]string{"-real"}, &out))
	assert.Regexp(t, `(?s)Semaphore: [^\n]* after .*Mutex: [^\n]* before `, out.String())
}

func TestBadFlagsAreRejected(t *testing.T) {
	assert.ErrorContains(t, run([]string{"-medium=-1s"}, io.Discard), "positive")
	assert.ErrorContains(t, run([]string{"extra"}, io.Discard), "unexpected")
}
