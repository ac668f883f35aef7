package testhost

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// A worker writes its messages to the pipe that is also its standard output and error, so they keep their place in what a test prints.
// Others write there at the same time, and the kernel keeps only a short write whole. So a message goes as lines that each have the
// marker and a piece of its JSON, and then a line that has the marker alone.

const (
	marker = "\x00weft\x00"
	// pipeDescriptor is the worker's own, in case a test redirects the other two.
	pipeDescriptor = 3
	// wholeWrite is PIPE_BUF.
	wholeWrite = 4096
)

// say ends the worker if its supervisor has gone.
func say(m message) {
	if send(pipeDescriptor, m) != nil {
		syscall.Exit(2)
	}
}

// sending keeps the pieces of two messages apart.
var sending sync.Mutex

func send(pipe int, m message) error {
	const end = marker + "\n"
	text, _ := json.Marshal(m) // it has nothing that could fail
	sending.Lock()
	defer sending.Unlock()
	for piece := range slices.Chunk(text, wholeWrite-2*len(end)) {
		lines := slices.Concat([]byte(marker), piece, []byte("\n"))
		if text = text[len(piece):]; len(text) == 0 {
			lines = append(lines, end...)
		}
		_, err := syscall.Write(pipe, lines)
		for errors.Is(err, syscall.EINTR) {
			_, err = syscall.Write(pipe, lines)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A receiver puts the pieces of a message together.
type receiver []byte

// take returns what a line has of the worker's output, and the message that it completes, if it does.
func (r *receiver) take(line string) (printed string, m *message) {
	printed, piece, _ := strings.Cut(line, marker)
	if piece != "\n" {
		*r = append(*r, strings.TrimSuffix(piece, "\n")...)
		return printed, nil
	}
	err := json.Unmarshal(*r, &m)
	if *r = (*r)[:0]; err != nil {
		return printed, nil
	}
	return printed, m
}
