package dispatch

import (
	"math"
	"slices"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// The values of a policy.Publisher. They are asked for when a program reads them and, for a trace, after each call that may
// have changed them.

// shown is what the tracer was last told of the policy's own values. An entry has the same for its thread's.
type shown []core.Value

// Values is for core.Publisher.
func (s Set) Values(t *core.Thread, cpu int) []core.Value {
	d := s.serving(cpu)
	if t == nil {
		d.Lock()
	} else {
		d = s.LockHome(t)
	}
	defer d.Unlock()
	if d.publisher == nil {
		return nil
	}
	if d.catchUp(); d.Idle() && !d.Runtime.Stopping() { // its timer has not been running
		d.TickPolicy()
	}
	if t == nil {
		return d.values(nil)
	} else if e := EntryOf(t); e.visible() && t.State() != core.Dead {
		return d.values(&e.Task)
	}
	return nil
}

// visible reports whether the policy may be asked about e, which may be nil.
func (e *Entry) visible() bool { return e != nil && e.enrolled && e.known }

func (d *Dispatcher) values(task *policy.Task) (values []core.Value) {
	d.publisher.Publish(task, func(name string, number float64) {
		values = append(values, core.Value{Name: name, Number: number})
	}, d.Time())
	return values
}

// note traces what has changed of the policy's own values, and of e's. If e is nil anyone's may have. It then looks at every
// thread if there are few, and otherwise at those that are running.
func (d *Dispatcher) note(e *Entry) {
	const few = 256
	own := core.Note{CPU: -1}
	if d.peers != nil {
		own.CPU = d.Slots[0].CPU
	}
	d.show(&d.shown, d.values(nil), own)
	switch {
	case e != nil:
		d.noteThread(e)
	case d.entries.count <= few:
		for e := range d.entries.all() {
			d.noteThread(e)
		}
	default:
		for i := range d.Slots {
			d.noteThread(d.Slots[i].Entry)
		}
	}
}

func (d *Dispatcher) noteThread(e *Entry) {
	if e.visible() {
		d.show(&e.shown, d.values(&e.Task), core.Note{CPU: -1, Thread: e.ID})
	}
}

func (d *Dispatcher) show(old *shown, values []core.Value, note core.Note) {
	for _, v := range values {
		same := func(o core.Value) bool {
			return o.Name == v.Name && math.Float64bits(o.Number) == math.Float64bits(v.Number)
		}
		if !slices.ContainsFunc(*old, same) {
			note.Time, note.Kind, note.Name, note.Value = d.Time(), core.Published, v.Name, v.Number
			d.Runtime.Note(note)
		}
	}
	*old = values
}
