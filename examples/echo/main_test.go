package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
)

const asProgram = "WEFT_TEST_ECHO"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	m.Run()
}

func TestHoldsEveryConnectionAtOnceOnAFewCarriers(t *testing.T) {
	t.Setenv(asProgram, "1")
	self, err := os.Executable()
	require.NoError(t, err)
	n := rig.Scale(900)
	var out strings.Builder
	require.NoError(t, run(t.Context(), append(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), self), []string{"-clients", strconv.Itoa(n)}, &out))
	require.Contains(t, out.String(), fmt.Sprintf("client: %d echoes verified on %d connections", 3*n, n))
	require.Regexp(t, fmt.Sprintf(`at most %d connections at once, on 1?\d carriers`, n), out.String())
}

func TestServesMoreThanTheSocketBuffersHoldUntilInterrupted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	printed, out := io.Pipe()
	ended := make(chan error)
	go func() { ended <- run(ctx, nil, nil, out) }()
	lines := bufio.NewScanner(printed)
	require.True(t, lines.Scan())
	c, err := net.Dial("tcp", strings.TrimPrefix(lines.Text(), "listening on "))
	require.NoError(t, err)
	defer c.Close()

	sent := make([]byte, rig.Scale(16<<20))
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = c.Write(sent) }()
	got := make([]byte, len(sent))
	_, err = io.ReadFull(c, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got))

	interrupt()
	require.True(t, lines.Scan())
	require.NoError(t, <-ended)
}

func TestClientNoticesAWrongEcho(t *testing.T) {
	liar, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer liar.Close()
	go func() {
		if c, err := liar.Accept(); err == nil {
			defer c.Close()
			_, _ = c.Write(make([]byte, 100))
			_, _ = io.Copy(io.Discard, c)
		}
	}()
	port := strconv.Itoa(liar.Addr().(*net.TCPAddr).Port)
	require.ErrorContains(t, run(t.Context(), nil, []string{"-clients", "1", "-port", port}, io.Discard), "but got back")
}

func TestBadFlagsAreRejected(t *testing.T) {
	for args, want := range map[string]string{
		"-port 70000":         "not from 0 to 65535",
		"-clients -1":         "negative",
		"-rounds 0":           "at least 1",
		"extra":               "unexpected argument",
		"-clients 4000000000": "ulimit -n",
	} {
		_, err := parse(strings.Fields(args))
		require.ErrorContains(t, err, want)
	}
}
