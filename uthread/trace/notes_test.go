package trace_test

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

// version2 is what testdata/version2.json holds. Neither may ever change.
var version2 = trace.Trace{DroppedNotes: 2, Events: []uthread.Event{
	{Time: 0, Kind: uthread.Created, CPU: -1, Thread: 1, Name: "P"},
	{Time: 2 * ms, Kind: uthread.Ran, CPU: 0, Thread: 1, Name: "P"},
	{Time: 20 * ms, Kind: uthread.Ended, CPU: 0, Thread: 1, Name: "P"},
}, Notes: []uthread.Note{
	{Time: 0, Kind: uthread.Released, CPU: -1, Thread: 1},
	{Time: 1 * ms, Kind: uthread.Published, CPU: -1, Thread: 1, Name: "level", Value: 2},
	{Time: 2 * ms, Kind: uthread.Published, CPU: -1, Name: "load", Value: 0.1},
	{Time: 3 * ms, Kind: uthread.Published, CPU: 1, Name: "load", Value: -1e300},
	{Time: 3 * ms, Kind: uthread.Published, CPU: -1, Thread: 7, Name: oddName, Value: math.Inf(1)},
	{Time: 5 * ms, Kind: uthread.Due, CPU: -1, Thread: 1},
	{Time: 5 * ms, Kind: uthread.Released, CPU: -1, Thread: 1},
	{Time: 10 * ms, Kind: uthread.Due, CPU: -1, Thread: 1},
	{Time: 10 * ms, Kind: uthread.Missed, CPU: -1, Thread: 1},
	{Time: 20 * ms, Kind: uthread.Due, CPU: -1, Thread: 1},
	{Time: 25 * ms, Kind: uthread.Due, CPU: -1, Thread: 1},
}}

func TestVersion2StillOpens(t *testing.T) {
	data, err := os.ReadFile("testdata/version2.json")
	require.NoError(t, err)
	got, err := trace.Read(strings.NewReader(string(data)))
	require.NoError(t, err)
	assert.Equal(t, &version2, got)

	for old, changed := range map[string]string{`"value":"0.1"`: `"value":"0.2"`, `"droppedNotes":2`: `"droppedNotes":3`, `"kind":"missed"`: `"kind":"lost"`} {
		_, err := trace.Read(strings.NewReader(strings.Replace(string(data), old, changed, 1)))
		assert.ErrorContains(t, err, "damaged", changed)
	}
	assert.Contains(t, render(t, &version1, 80).chrome, `"version":1,`, "with no notes, an older release can read it")
}

func TestTimelinesMarkReleasesDeadlinesAndMisses(t *testing.T) {
	out := render(t, &version2, 40)
	assert.Contains(t, out.text, "P     ░░██████████████████\n      ↑    ↕    ✗         ↓\n")
	for title, count := range map[string]int{"release at": 2, "deadline at": 3, "deadline missed at 10ms": 1} {
		assert.Equal(t, count, strings.Count(out.svg, "<title>"+title), title)
	}
	assert.Contains(t, out.chrome, `{"ph":"i","name":"deadline missed","pid":2,"tid":4,"ts":10000.000,"s":"t"}`)
}

func TestValuesAreCounters(t *testing.T) {
	var file struct {
		TraceEvents []struct {
			Ph, Name string
			Ts       float64
			Args     map[string]any
		}
	}
	require.NoError(t, json.Unmarshal([]byte(render(t, &version2, 80).chrome), &file))
	var counters []string
	for _, e := range file.TraceEvents {
		if e.Ph == "C" {
			counters = append(counters, fmt.Sprint(e.Name, " ", e.Ts, e.Args))
		}
	}
	assert.Equal(t, []string{"thread 1 P: level 1000 map[level:2]", "policy: load 2000 map[load:0.1]", "CPU 1: load 3000 map[load:-1e+300]"}, counters)
}

func TestRecorderKeepsTheLatestNotesInOrderOfTime(t *testing.T) {
	recorder := trace.NewRecorder(3)
	for _, i := range []int{0, 1, 9, 2, 5} {
		recorder.Note(version2.Notes[i])
	}
	got := recorder.Trace()
	assert.Equal(t, []uthread.Note{version2.Notes[2], version2.Notes[5], version2.Notes[9]}, got.Notes)
	assert.EqualValues(t, 2, got.DroppedNotes)
}

func TestBadNotesAreRefused(t *testing.T) {
	for message, n := range map[string]uthread.Note{"unknown kind 9": {Kind: 9}, "negative time": {Time: -1}} {
		assert.ErrorContains(t, (&trace.Trace{Notes: []uthread.Note{n}}).WriteChrome(io.Discard), message)
	}
}
