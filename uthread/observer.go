package uthread

import (
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/inspect"
)

// An observer is how the core calls this package. It turns what happens into the types that programs see.
type observer struct {
	inspect.Detector
	tracer Tracer
	notes  NoteTracer // tracer, if it is that
	warn   func(error)
}

func (o *observer) Warn(err error) { o.warn(err) }

func (*observer) Panicked(value any, stack []byte) error {
	return &PanicError{Thread: Self(), Value: value, Stack: stack}
}

func (o *observer) Trace(e core.Event) {
	event := Event{Time: e.Time, Kind: EventKind(e.Kind), CPU: e.CPU, Thread: e.Thread.ID, Name: e.Thread.Extra().Name}
	if e.By != nil {
		event.By = e.By.ID
	}
	if e.Kind == core.Waited {
		event.Detail = e.Thread.TCB.Kind.String()
	}
	o.tracer.Record(event)
}

func (o *observer) Note(n core.Note) {
	o.notes.Note(Note{Time: n.Time, Kind: NoteKind(n.Kind), CPU: n.CPU, Thread: n.Thread, Name: n.Name, Value: n.Value})
}
