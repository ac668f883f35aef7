package lab_test

import (
	"encoding/binary"
	"io"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
)

const clean = "name,work,at,burst,period,hard,nice,affinity\ncafé,5.5ms,,,,,-3,0 2-3\n=B,4ms,1ms,2ms,10ms,yes,,\n"

var cleanJobs = []lab.Job{
	{Name: "café", Work: 11 * ms / 2, Nice: -3, Affinity: policy.OnCPUs(0, 2, 3)},
	{Name: "=B", Work: 4 * ms, At: ms, Burst: 2 * ms, Period: 10 * ms, Hard: true},
}

func inUTF16(order binary.AppendByteOrder) func(string) string {
	return func(text string) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	swap := func(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }
	above := func(text string) func(string) string { return func(s string) string { return text + s } }
	changes := [][]func(string) string{ // one of each, in this order
		{swap(), swap("name,work", "Name,WORK", "ms", " MS", "yes", "TRUE"), swap("work", "Work (ms)", "at,", "at_us,", "5.5ms", "5.5", "4ms,1ms", "4,1E+03")},
		{swap(), swap(",", " , "), swap("café", `"café"`, "4ms", `"4ms"`), swap("\n", ",,\n"),
			swap("-3,", "-3E+00,"), swap("affinity\n", "affinity,Remarks\n", "2-3\n", "2-3,slow\n")},
		{swap(), swap("\n", "\n\n"), swap("\n", "\n,,,\n"), func(s string) string { return strings.TrimSuffix(s, "\n") }},
		{swap(), above("Jobs for week 3\n"), above("\nJobs, \"week\" 3,,\n\n"), above("sep=,\n"), above("Work\n2026\n")},
		{swap(), swap(",", ";"), swap(",", "\t")},
		{swap(), swap("\n", "\r\n"), swap("\n", "\r")},
		{swap(), above("\ufeff")},
		{swap(), inUTF16(binary.LittleEndian), inUTF16(binary.BigEndian)},
	}
	rapid.Check(t, func(t *rapid.T) {
		text := clean
		for _, choices := range changes {
			text = choices[rapid.IntRange(0, len(choices)-1).Draw(t, "change")](text)
		}
		jobs, err := lab.ReadJobs(strings.NewReader(text))
		require.NoError(t, err, "%q", text)
		require.Equal(t, cleanJobs, jobs)
	})
}

func TestBadFileGivesTheLineAndTheCause(t *testing.T) {
	for text, message := range map[string]string{
		"":                                   "the input is empty",
		"Title\n\nname,work\n":               "line 3: there are no jobs",
		"name,size\nA,5\n":                   "there is no header",
		"A,5ms\nname,work\nB,5ms\n":          `line 1: "A,5ms": there is no header above it`,
		"A,5\nname,work_ms\nB,5\n":           `line 1: "A,5": there is no header above it`,
		"name,work\nA;5ms\n":                 `line 2: "A;5ms" is one cell, and not a job; the header's are separated by ','`,
		"name,work,Work\nA,1ms,2ms\n":        "line 1: the column work is given twice",
		"T\nname,work,colour\n":              `line 2: unknown column "colour"`,
		"T\r\nname,work\r\n\r\nA,5\r\n":      `line 4: work is "5"; it must be a time from 0 to 10000h with its unit`,
		"name;work\nA;1,5ms\n":               "line 2: work is \"1,5ms\"; write a fraction with a point",
		"name,work\nA,1 000ms\n":             "line 2: work is",
		"name,work (ms)\nA,1,5\n":            `line 2: "5" is in column 3, which has no heading`,
		"name,work (ms)\nA,NaN\n":            "line 2: work is",
		"name,work\nA,1ms\nB,\n":             "line 3: work must be given",
		"name,work\nA,1ms\nname,work\n":      `line 3: work is "work"`,
		"name,work\nA,1ms\n\"B,1ms\nC,1ms\n": "line 3: extraneous or missing \"",
		"name,work\n\"A\nB\",1ms\n":          "line 2: name is \"A\\nB\"; it must be printable",
		"name,work\nA,1ms\ncaf\xe9,1ms\n":    "line 3: the text is neither UTF-8 nor UTF-16",
		"\xff\xfew\x00o":                     "ends in the middle of a character",
		"PK\x03\x04":                         "save it as CSV",
		"work,affinity\n1ms,3-1\n":           "line 2: affinity is",
		"work,weight\n1ms,2.000\n":           "line 2: weight is",
		"name;work (ms)\nA;1.500\n":          "line 2: work is \"1.500\", and its point may separate thousands",
		"name,work_s\nA,1\nB,2\nTotal,3\n":   "line 4: this looks like a total",
		"work,weight\n1ms,0\n":               "line 2: weight is",
		"work\n" + strings.Repeat("1", 1e5):  "line 2: it is over 64 KiB",
	} {
		jobs, err := lab.ReadJobs(strings.NewReader(text))
		assert.ErrorContains(t, err, message)
		assert.Nil(t, jobs)
	}
}

type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	return len(p), nil
}

func TestEndlessInputIsRefusedAtTheLimit(t *testing.T) {
	var input endless
	_, err := lab.ReadJobs(io.MultiReader(strings.NewReader(clean), &input))
	assert.ErrorContains(t, err, "over 128 MiB")
	assert.LessOrEqual(t, input.read, lab.MaxFileSize)
}

func TestParseJobTakesWhatAFileDoes(t *testing.T) {
	for i, spec := range []string{" café , Work = 5.5 ms, nice=-3, affinity=0+2-3,", "=B,work=4ms,at=1ms,burst=2ms,period=10ms,hard=yes"} {
		j, err := lab.ParseJob(spec)
		require.NoError(t, err)
		assert.Equal(t, cleanJobs[i], j)
	}
	for spec, message := range map[string]string{
		"A,work=1ms,WORK=1ms": "work is given twice", "A,work=1ms,name=B": "name is given twice", "work = 1ms": "starts with its name",
	} {
		_, err := lab.ParseJob(spec)
		assert.ErrorContains(t, err, message)
	}
}
