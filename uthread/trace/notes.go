package trace

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/weft/weft/uthread"
)

// noteNames is part of the format, so it does not depend on NoteKind.String.
var noteNames = [...]string{uthread.Published: "published", uthread.Released: "released", uthread.Due: "due", uthread.Missed: "missed"}

// markNames is what the outputs call the notes that they mark.
var markNames = [...]string{uthread.Released: "release", uthread.Due: "deadline", uthread.Missed: "deadline missed"}

func checkNotes(notes []uthread.Note) error {
	for i, n := range notes {
		if int(n.Kind) >= len(noteNames) {
			return fmt.Errorf("trace: note %d is of the unknown kind %d", i, n.Kind)
		} else if n.Time < 0 {
			return fmt.Errorf("trace: note %d is at a negative time, %v", i, n.Time)
		}
	}
	return nil
}

// addMarks gives each thread its releases, deadlines and misses.
func (l *timeline) addMarks(notes []uthread.Note) {
	for _, n := range notes {
		if thread := l.byID[n.Thread]; thread != nil && n.Kind != uthread.Published && !l.ordinal && n.Time <= l.end {
			if n.Time < l.start && n.Kind == uthread.Released && len(thread.spans) > 0 && thread.spans[0].began != nil {
				n.Time = l.start // in real time a thread's first release comes just before its first event
			}
			if n.Time >= l.start {
				thread.marks = append(thread.marks, n)
			}
		}
	}
}

func (l *timeline) marked() bool {
	return slices.ContainsFunc(l.threads, func(thread *lane) bool { return len(thread.marks) > 0 })
}

// A storedNote is a note in a file. Its name is escaped as a storedEvent's is, and its value is text, since JSON has no infinity.
type storedNote struct {
	Time   time.Duration `json:"ns"`
	Kind   string        `json:"kind"`
	CPU    int           `json:"cpu"`
	Thread uint64        `json:"thread"`
	Name   string        `json:"name,omitempty"`
	Value  string        `json:"value"`
}

func storeNote(n *uthread.Note) storedNote {
	return storedNote{n.Time, noteNames[n.Kind], n.CPU, n.Thread, escape(n.Name), strconv.FormatFloat(n.Value, 'g', -1, 64)}
}

// fields is for the checksum.
func (s storedNote) fields() []any {
	return []any{int64(s.Time), s.Kind, s.CPU, s.Thread, s.Name, s.Value}
}

func (s *storedNote) load() (uthread.Note, error) {
	kind := slices.Index(noteNames[:], s.Kind)
	if kind < 0 {
		return uthread.Note{}, fmt.Errorf("is of the unknown kind %q", s.Kind)
	}
	name, nameErr := strconv.Unquote(`"` + s.Name + `"`)
	value, valueErr := strconv.ParseFloat(s.Value, 64)
	if nameErr != nil || valueErr != nil {
		return uthread.Note{}, errors.New("has a bad name or value")
	}
	return uthread.Note{Time: s.Time, Kind: uthread.NoteKind(kind), CPU: s.CPU, Thread: s.Thread, Name: name, Value: value}, nil
}
