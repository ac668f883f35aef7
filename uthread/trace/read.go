package trace

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/charset"
)

// latestVersion changes with the meaning of the file's "weft" object. Read must go on opening every older one.
const latestVersion = 2

// version returns the oldest that can hold t. Version 2 added the notes.
func (t *Trace) version() int {
	if len(t.Notes) == 0 && t.DroppedNotes == 0 {
		return 1
	}
	return 2
}

// kindNames is part of the format, so it does not depend on EventKind.String.
var kindNames = [len(transitions)]string{
	uthread.Created: "created", uthread.Ran: "ran", uthread.Preempted: "preempted", uthread.Yielded: "yielded",
	uthread.Waited: "waited", uthread.Woken: "woken", uthread.Ended: "ended",
}

// A storedEvent is an event in a file. Its texts have Go's escapes, since JSON cannot hold invalid UTF-8.
// They are written in ASCII, which survives a shell that takes the file to be in another code page.
type storedEvent struct {
	Time   time.Duration `json:"ns"`
	Kind   string        `json:"kind"`
	CPU    int           `json:"cpu"`
	Thread uint64        `json:"thread"`
	Name   string        `json:"name,omitempty"`
	By     uint64        `json:"by,omitempty"`
	Detail string        `json:"detail,omitempty"`
}

func store(e *uthread.Event) storedEvent {
	return storedEvent{e.Time, kindNames[e.Kind], e.CPU, e.Thread, escape(e.Name), e.By, escape(e.Detail)}
}

func escape(s string) string {
	quoted := strconv.QuoteToASCII(s)
	return quoted[1 : len(quoted)-1]
}

func (s *storedEvent) load() (uthread.Event, error) {
	kind := slices.Index(kindNames[:], s.Kind)
	if kind < 0 {
		return uthread.Event{}, fmt.Errorf("is of the unknown kind %q", s.Kind)
	}
	name, nameErr := strconv.Unquote(`"` + s.Name + `"`)
	detail, detailErr := strconv.Unquote(`"` + s.Detail + `"`)
	if nameErr != nil || detailErr != nil {
		return uthread.Event{}, errors.New("has a bad escape in its name or detail")
	}
	return uthread.Event{Time: s.Time, Kind: uthread.EventKind(kind), CPU: s.CPU, Thread: s.Thread, Name: name, By: s.By, Detail: detail}, nil
}

// checksum is over the values and not their spelling, so a file may be reformatted.
func (t *Trace) checksum() uint32 {
	sum := crc32.NewIEEE()
	fmt.Fprintln(sum, t.Dropped)
	for _, e := range t.Events {
		fmt.Fprintf(sum, "%d %s %d %d %x %d %x\n", int64(e.Time), kindNames[e.Kind], e.CPU, e.Thread, e.Name, e.By, e.Detail)
	}
	if t.version() > 1 {
		fmt.Fprintln(sum, t.DroppedNotes)
	}
	for i := range t.Notes {
		fmt.Fprintln(sum, storeNote(&t.Notes[i]).fields()...)
	}
	return sum.Sum32()
}

// Read reads r to its end, and returns exactly the trace that [Trace.WriteChrome] wrote there, in this release
// or an earlier one. It returns an error, and no part of the trace, if the input is damaged or of an unknown
// version. The input may be UTF-8 or UTF-16, with or without a byte-order mark. Read blocks only if r does.
func Read(r io.Reader) (*Trace, error) {
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, fmt.Errorf("trace: reading: %w", err)
	}
	if data, err = charset.ToUTF8(data); err != nil {
		return nil, fmt.Errorf("trace: the input is damaged: %w", err)
	}
	t, err := parse(data)
	if err != nil && !utf8.Valid(data) {
		err = fmt.Errorf("%w; it is neither UTF-8 nor UTF-16, so if it was saved in a code page, convert it", err)
	}
	return t, err
}

func parse(data []byte) (*Trace, error) {
	var head struct{ Weft *struct{ Version *int } }
	switch err := json.Unmarshal(data, &head); {
	case err != nil:
		return nil, fmt.Errorf("trace: the input is damaged, or is not a weft trace: %w", err)
	case head.Weft == nil || head.Weft.Version == nil:
		return nil, errors.New("trace: the input is not a weft trace: it has no weft.version")
	case *head.Weft.Version < 1 || *head.Weft.Version > latestVersion:
		return nil, fmt.Errorf("trace: the input is of format version %d, and this release reads 1 to %d", *head.Weft.Version, latestVersion)
	}
	t, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("trace: the input is damaged: %w", err)
	}
	if err := t.check(); err != nil {
		return nil, err
	}
	return t, nil
}

func decode(data []byte) (*Trace, error) {
	var file struct {
		Weft struct {
			Dropped      uint64
			Checksum     uint32
			Events       []storedEvent
			DroppedNotes uint64
			Notes        []storedNote
		}
	}
	if err := json.Unmarshal(data, &file); err != nil {
		return nil, err
	}
	t := &Trace{Dropped: file.Weft.Dropped, DroppedNotes: file.Weft.DroppedNotes}
	for i := range file.Weft.Events {
		e, err := file.Weft.Events[i].load()
		if err != nil {
			return nil, fmt.Errorf("event %d %w", i, err)
		}
		t.Events = append(t.Events, e)
	}
	for i := range file.Weft.Notes {
		n, err := file.Weft.Notes[i].load()
		if err != nil {
			return nil, fmt.Errorf("note %d %w", i, err)
		}
		t.Notes = append(t.Notes, n)
	}
	if t.checksum() != file.Weft.Checksum {
		return nil, errors.New("its events do not match its checksum")
	}
	return t, nil
}
