package testhost

import (
	"bufio"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLongMessagesArriveWholeAmongOtherWriters(t *testing.T) {
	const rounds, noise = 20, "no newline"
	output, input, err := os.Pipe()
	require.NoError(t, err)
	defer output.Close()

	sent := []message{{Kind: alive}, {Kind: logged, Text: strings.Repeat("é\n", 50_000)}, {Kind: tagged, Text: strings.Repeat("x", 100_000)}}
	pipe := int(input.Fd())
	var senders sync.WaitGroup
	for _, m := range sent {
		senders.Go(func() {
			for range rounds {
				assert.NoError(t, send(pipe, m))
			}
		})
	}
	done := make(chan struct{})
	go func() { senders.Wait(); close(done) }()
	go func() {
		defer input.Close()
		for {
			select {
			case <-done:
				return
			default:
				_, err := input.WriteString(noise)
				assert.NoError(t, err)
			}
		}
	}()

	var r receiver
	var all strings.Builder
	arrived := map[message]int{}
	for lines := bufio.NewReader(output); err == nil; {
		var line string
		line, err = lines.ReadString('\n')
		printed, m := r.take(line)
		if all.WriteString(printed); m != nil {
			arrived[*m]++
		}
	}
	for _, m := range sent {
		require.Equal(t, rounds, arrived[m], m.Kind)
	}
	require.Zero(t, len(strings.ReplaceAll(all.String(), noise, "")), "pieces were taken for output")
}
