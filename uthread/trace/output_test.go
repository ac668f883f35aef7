package trace_test

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

const (
	ms      = time.Millisecond
	oddName = "</text><b a=\"1\">&%d\\\x1b[31m\n\x00\u009b\u202e\xff界"
)

// version1 is what testdata/version1.json holds. Neither may ever change.
var version1 = trace.Trace{Dropped: 5, Events: []uthread.Event{
	{Time: 10 * ms, Kind: uthread.Created, CPU: -1, Thread: 3, Name: oddName},
	{Time: 12 * ms, Kind: uthread.Waited, CPU: 0, Thread: 1, Name: "main", Detail: "Mutex.Lock"},
	{Time: 12 * ms, Kind: uthread.Ran, CPU: 0, Thread: 3, Name: oddName},
	{Time: 13*ms + 1, Kind: uthread.Preempted, CPU: 1, Thread: math.MaxUint64},
	{Time: 14 * ms, Kind: uthread.Woken, CPU: 0, Thread: 1, Name: "main", By: 3},
	{Time: 15 * ms, Kind: uthread.Ran, CPU: 1, Thread: 1, Name: "main"},
	{Time: 15 * ms, Kind: uthread.Yielded, CPU: 1, Thread: 1, Name: "main"},
	{Time: 16 * ms, Kind: uthread.Ran, CPU: 1, Thread: 1, Name: "main"},
	{Time: 18 * ms, Kind: uthread.Ended, CPU: 0, Thread: 3, Name: oddName},
}}

type outputs struct{ text, svg, chrome string }

// render writes all three outputs, and checks what must hold of them for any trace.
func render(t require.TestingT, tr *trace.Trace, width int) outputs {
	var text, svg, chrome strings.Builder
	require.NoError(t, tr.WriteText(&text, width))
	require.NoError(t, tr.WriteSVG(&svg))
	require.NoError(t, tr.WriteChrome(&chrome))
	for _, s := range []string{text.String(), svg.String(), chrome.String()} {
		require.True(t, utf8.ValidString(s))
		require.False(t, strings.ContainsFunc(s, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }))
	}
	for line := range strings.SplitSeq(text.String(), "\n") {
		require.LessOrEqual(t, len(slices.DeleteFunc([]rune(line), unicode.IsMark)), width, line)
	}
	for decoder := xml.NewDecoder(strings.NewReader(svg.String())); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		require.NoError(t, err)
		if element, ok := token.(xml.StartElement); ok {
			require.Contains(t, []string{"svg", "title", "style", "g", "rect", "path", "circle", "text"}, element.Name.Local)
			for _, a := range element.Attr {
				require.False(t, strings.Contains(a.Value, "NaN") || strings.Contains(a.Value, "Inf"), a)
			}
		}
	}
	back, err := trace.Read(strings.NewReader(chrome.String()))
	require.NoError(t, err)
	require.Equal(t, tr.Dropped, back.Dropped)
	require.True(t, slices.Equal(tr.Events, back.Events))
	require.Equal(t, tr.DroppedNotes, back.DroppedNotes)
	require.Equal(t, fmt.Sprint(tr.Notes), fmt.Sprint(back.Notes)) // as text, for the sake of NaN
	return outputs{text.String(), svg.String(), chrome.String()}
}

func TestAnyEventsInOrderAreDrawnAndReadBack(t *testing.T) {
	text := rapid.OneOf(rapid.String(), rapid.Just(oddName), rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
	rapid.Check(t, func(t *rapid.T) {
		tr := &trace.Trace{Dropped: rapid.Uint64().Draw(t, "dropped")}
		earliest := rapid.Int64Min(0).Draw(t, "earliest")
		times := rapid.SliceOfN(rapid.Int64Range(earliest, rapid.Int64Min(earliest).Draw(t, "latest")), 0, 12).Draw(t, "times")
		for _, at := range slices.Sorted(slices.Values(times)) {
			tr.Events = append(tr.Events, uthread.Event{
				Time: time.Duration(at), Kind: uthread.EventKind(rapid.IntRange(0, 6).Draw(t, "kind")), CPU: rapid.IntRange(-1, 50).Draw(t, "cpu"),
				Thread: rapid.Uint64Max(3).Draw(t, "thread"), By: rapid.Uint64().Draw(t, "by"), Name: text.Draw(t, "name"), Detail: text.Draw(t, "detail"),
			})
		}
		render(t, tr, rapid.IntRange(40, 200).Draw(t, "width"))
	})
}

func TestNamesStayText(t *testing.T) {
	const shown = `</text><b a="1">&%d\\\x1b[31m\n\x00\u009b\u202e\xff界`
	out := render(t, &version1, 400)
	assert.Contains(t, out.text, shown)
	assert.Contains(t, out.svg, `<title>&lt;/text&gt;&lt;b a=&#34;1&#34;&gt;&amp;%d\\\x1b[31m\n\x00\u009b\u202e\xff界: running on CPU 0, 12ms to 18ms`)
	quoted, err := json.Marshal(shown)
	require.NoError(t, err)
	assert.Contains(t, out.chrome, `{"name":`+string(quoted))
}

func TestWrappedAndUnfinishedRunsAreDrawn(t *testing.T) {
	assert.Equal(t, `CPU 0      ████████████████████████████████
CPU 1      ████████████|       |   ████████
main       00000000········░░░░|░░░11111111
</text><b… ░░░░░░░░000000000000000000000000
thread 18… 111111111111|░░░░░░░░░░░░░░░░░░░
           ┬─────────┬─────────┬─────────┬─
           10ms      12.5ms    15ms
0 running on CPU 0   | ran briefly
░ runnable   · blocked
earlier events dropped: 5
`, render(t, &version1, 43).text)
}

func TestChromeHasASliceOrAnInstantForEachSpan(t *testing.T) {
	var file struct {
		TraceEvents []struct {
			Ph, Name string
			Pid      int
			Ts, Dur  float64
			Args     struct{ Thread uint64 }
		}
	}
	require.NoError(t, json.Unmarshal([]byte(render(t, &version1, 80).chrome), &file))
	var onCPUs, ofMain []any
	for _, e := range file.TraceEvents {
		if e.Ph != "M" && e.Pid == 1 {
			onCPUs = append(onCPUs, e.Ph+" "+e.Name[:4], e.Ts, math.Round(e.Dur*1e3)/1e3)
		} else if e.Ph != "M" && e.Args.Thread == 1 {
			ofMain = append(ofMain, e.Name)
		}
	}
	assert.Equal(t, []any{"X main", 1e4, 2e3, "X </te", 12e3, 6e3, "X thre", 1e4, 3000.001, "i main", 15e3, 0.0, "X main", 16e3, 2e3}, onCPUs)
	assert.Equal(t, []any{"running on CPU 0", "blocked in Mutex.Lock", "runnable", "running on CPU 1", "runnable", "running on CPU 1"}, ofMain)
}

// A viewer counts from the first slice of a track, in floating point.
func TestChromeSlicesHaveLengthAndDoNotOverlapInAViewer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tr := &trace.Trace{}
		at := time.Duration(rapid.Int64Range(0, math.MaxInt64-1e12).Draw(t, "start"))
		for i, gap := range rapid.SliceOfN(rapid.Int64Range(0, 1e9), 2, 40).Draw(t, "gaps") {
			at += time.Duration(gap)
			tr.Events = append(tr.Events, uthread.Event{Time: at, Kind: []uthread.EventKind{uthread.Ran, uthread.Yielded}[i%2]})
		}
		var file struct {
			TraceEvents []struct {
				Ph      string
				Pid     int
				Ts, Dur float64
			}
		}
		require.NoError(t, json.Unmarshal([]byte(render(t, tr, 80).chrome), &file))
		spans, origin, end := 0, -1.0, 0.0
		for _, e := range file.TraceEvents {
			if e.Pid != 2 || e.Ph == "M" {
				continue
			}
			if spans++; e.Ph != "X" {
				continue
			}
			if origin < 0 {
				origin = e.Ts
			}
			require.GreaterOrEqual(t, e.Ts-origin, end)
			end = e.Ts - origin + e.Dur
			require.Greater(t, end, e.Ts-origin)
			require.InDelta(t, float64(tr.Events[spans].Time-tr.Events[spans-1].Time)/1e3, e.Dur, 1e-15*(e.Ts+e.Dur))
		}
		require.Len(t, tr.Events, spans)
	})
}

func TestEmptyAndInstantTracesSaySo(t *testing.T) {
	empty := render(t, &trace.Trace{}, 80)
	assert.Equal(t, "no events\n", empty.text)
	assert.Contains(t, empty.svg, "no events")
	instant := render(t, &trace.Trace{Events: []uthread.Event{{Kind: uthread.Created}, {Kind: uthread.Ran}, {Kind: uthread.Ended}}}, 80)
	assert.Contains(t, instant.text, "thread 0 ░█\n")
	assert.Contains(t, instant.svg, "the axis counts events")
}

func TestPicturesOfThousandsOfThreadsStaySmall(t *testing.T) {
	r := trace.NewRecorder(0)
	rig.Run(t, uthread.Config{CPUs: 2, Virtual: true, Tracer: r}, func() {
		for range 1000 + rig.Scale(4000) {
			uthread.Go(func() { uthread.Work(ms) })
		}
		uthread.Go(func() { uthread.Work(9 * ms) }, uthread.WithName("busiest"))
	})
	out := render(t, r.Trace(), 80)
	assert.Regexp(t, `(?s)\nbusiest .*the 48 busiest of \d{4} threads`, out.text)
	assert.Less(t, strings.Count(out.text, "\n"), 60)
	assert.Less(t, len(out.svg), 400_000)
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestWritersReportErrors(t *testing.T) {
	for _, write := range []func(*trace.Trace, io.Writer) error{
		(*trace.Trace).WriteChrome, (*trace.Trace).WriteSVG, func(tr *trace.Trace, w io.Writer) error { return tr.WriteText(w, 0) },
	} {
		assert.ErrorIs(t, write(&version1, fullDisk{}), io.ErrShortWrite)
		for message, events := range map[string][]uthread.Event{
			"unknown kind 9": {{Kind: 9}}, "negative time": {{Time: -1}}, "earlier than": {{Time: 2}, {Time: 1}},
		} {
			assert.ErrorContains(t, write(&trace.Trace{Events: events}, io.Discard), message)
		}
	}
	assert.ErrorContains(t, version1.WriteText(io.Discard, 39), "width of 39")
}

func fixture(t *testing.T) []byte {
	data, err := os.ReadFile("testdata/version1.json")
	require.NoError(t, err)
	return data
}

func TestVersion1StillOpens(t *testing.T) {
	var indented bytes.Buffer
	require.NoError(t, json.Indent(&indented, fixture(t), "", "\t"))
	for _, data := range [][]byte{fixture(t), indented.Bytes()} {
		got, err := trace.Read(bytes.NewReader(data))
		require.NoError(t, err)
		assert.Equal(t, &version1, got)
	}
}

func TestReadNamesWhatIsWrong(t *testing.T) {
	good := string(fixture(t))
	for input, message := range map[string]string{
		"":                                   "damaged",
		good[:len(good)/2]:                   "damaged",
		good + good:                          "damaged",
		`{"traceEvents":[]}`:                 "not a weft trace",
		`{"weft":{"version":3,"events":""}}`: "format version 3",
		`{"weft":{"version":1}}`:             "checksum",
		strings.Replace(good, `"dropped":5`, `"dropped":-5`, 1):   "damaged",
		strings.Replace(good, `"kind":"ran"`, `"kind":"flew"`, 1): `event 2 is of the unknown kind "flew"`,
		strings.Replace(good, `"detail":"`, `"detail":"\\`, 1):    "event 1 has a bad escape",
	} {
		got, err := trace.Read(strings.NewReader(input))
		assert.ErrorContains(t, err, message)
		assert.Nil(t, got)
	}
	_, err := trace.Read(iotest.ErrReader(io.ErrClosedPipe))
	assert.ErrorIs(t, err, io.ErrClosedPipe)
}

func TestNoFlippedBitChangesWhatIsRead(t *testing.T) {
	good := fixture(t)
	good = append([]byte("{"), good[bytes.Index(good, []byte(`"weft"`)):]...)
	for i := range good {
		damaged := bytes.Clone(good)
		damaged[i] ^= 1
		if got, err := trace.Read(bytes.NewReader(damaged)); err == nil {
			require.Equal(t, &version1, got, "byte %d", i)
		}
	}
}

func TestOverlappingRunsAsLongAsTheClockFillTheirCPU(t *testing.T) {
	tr := &trace.Trace{}
	for thread := range uint64(20) {
		tr.Events = append(tr.Events, uthread.Event{Kind: uthread.Ran, Thread: thread})
	}
	tr.Events = append(tr.Events, uthread.Event{Time: math.MaxInt64, Kind: uthread.Ran, CPU: 1, Thread: 20})
	assert.Regexp(t, `^CPU 0 +█{18}`, render(t, tr, 40).text)
}
