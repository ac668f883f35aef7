// Package trace records what a runtime's scheduler does, and draws it.
//
//	recorder := trace.NewRecorder(0)
//	err := uthread.Run(uthread.Config{Tracer: recorder}, program)
//	recorder.Trace().WriteText(os.Stdout, 80)
//
// A [Trace] can be written as a timeline for a terminal, as an SVG picture, or as Chrome trace JSON, which
// Perfetto opens and [Read] reads back. Thread names are only ever text in these, whatever they contain.
package trace

import "github.com/weft/weft/uthread"

// A Trace is a stretch of a runtime's history. It may also be built by hand. Its methods do not change it,
// and block only if their writer does.
type Trace struct {
	Events  []uthread.Event // in order of time
	Dropped uint64          // how many earlier events were lost

	Notes        []uthread.Note // the policy's values, and the releases and deadlines of periodic threads
	DroppedNotes uint64
}
