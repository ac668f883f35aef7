package lab

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/weft/weft/uthread/internal/charset"
)

// MaxFileSize is the most that ReadJobs reads, in bytes.
const MaxFileSize = 128 << 20

const (
	maxLine      = 64 << 10 // bytes
	maxTitleRows = 20       // that are not blank
)

// ReadJobs reads a table of jobs from CSV, one in each row under a header:
//
//	name,work,at,priority
//	compile,24ms,,
//	shell,2ms,5ms,1
//
// The columns are the keys of [ParseJob], in any order and letter case, and only work is needed. An empty cell is left at its default.
// A column may give the unit of its times, as in "work (ms)" or "work_ms". One called notes, comment, remarks or description is ignored.
//
// The text may be UTF-8 or UTF-16, with or without a byte-order mark, with any line ends, and with commas, semicolons or tabs. Blank
// rows and titles above the header are skipped. Anything else that is not a job is an error which gives the line, and so is more than
// [MaxFileSize] or [MaxJobs].
func ReadJobs(r io.Reader) ([]Job, error) {
	text, err := readText(r)
	if err != nil {
		return nil, fmt.Errorf("lab: %w", err)
	}
	t, err := findHeader(text, 2)
	if errors.Is(err, errNoHeader) { // only now may a lone "work" be the header, and not a title
		t, err = findHeader(text, 1)
	}
	if err != nil {
		return nil, fmt.Errorf("lab: %w", err)
	}
	jobs := make([]Job, 0, min(bytes.Count(text, []byte("\n")), len(text)/16)) // blank rows take no room
	for work := time.Duration(0); ; {
		j, err := t.next()
		switch {
		case errors.Is(err, io.EOF) && len(jobs) > 0:
			return jobs, nil
		case err == nil && isTotal(&j, work):
			return nil, fmt.Errorf("lab: line %d: this looks like a total of the rows above; remove it, or give the job another name", t.line)
		case errors.Is(err, io.EOF):
			return nil, fmt.Errorf("lab: line %d: there are no jobs under the header", t.skipped+1)
		case err != nil:
			return nil, fmt.Errorf("lab: line %d: %w", t.line, err)
		case len(jobs) == MaxJobs:
			return nil, fmt.Errorf("lab: line %d: there are more than %d jobs, which is the limit", t.line, MaxJobs)
		}
		jobs, work = append(jobs, j), work+j.Work
	}
}

func isTotal(j *Job, above time.Duration) bool {
	return j.Work == above && slices.Contains([]string{"total", "totals", "sum"}, strings.ToLower(j.Name))
}

// readText returns UTF-8 whose lines end in LF.
func readText(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxFileSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) > MaxFileSize:
		return nil, fmt.Errorf("the input is over %d MiB, which is the limit", MaxFileSize>>20)
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return nil, errors.New("the input is a workbook or an archive; save it as CSV")
	}
	if data, err = charset.ToUTF8(data); err != nil {
		return nil, fmt.Errorf("the input is damaged: %w", err)
	}
	if bytes.ContainsRune(data, '\r') {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	data = bytes.TrimSuffix(data, []byte("\x1a")) // the end of a file under DOS
	number := 0
	for line := range bytes.Lines(data) {
		if number++; !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d: the text is neither UTF-8 nor UTF-16; save it as one of those", number)
		} else if len(line) > maxLine {
			return nil, fmt.Errorf("line %d: it is over %d KiB long, which is the limit", number, maxLine>>10)
		}
	}
	return data, nil
}

// A table reads the rows under a header.
type table struct {
	reader  *csv.Reader
	columns []column
	skipped int // lines above the header
	line    int // of the latest row
}

// A column with no key has no heading, and must be empty.
type column struct {
	key, unit string
	ignored   bool
}

var forRemarks = regexp.MustCompile(`^(note|comment|remark|description)s?$`)

var headingWithUnit = regexp.MustCompile(`^([a-z]+)[\s_(\[/]+(ns|us|µs|μs|ms|s|m|h)[)\]]?$`)

func columnOf(heading string) column {
	heading = strings.ToLower(trim(heading))
	if m := headingWithUnit.FindStringSubmatch(heading); m != nil && new(Job).time(m[1]) != nil {
		return column{key: m[1], unit: m[2]}
	}
	return column{key: heading}
}

func newReader(text []byte, separator rune) *csv.Reader {
	r := csv.NewReader(bytes.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.ReuseRecord = separator, -1, true
	r.TrimLeadingSpace = separator != '\t'
	return r
}

// holdsANumber matches a row of several cells, one of which is a number or a time. That may be a job, and so must not be taken for a title.
var holdsANumber = func() *regexp.Regexp {
	const number = `\s*"?[\d.]+\s*(ns|us|µs|ms|s|m|h)?"?\s*`
	return regexp.MustCompile(`(?i)[,;\t]` + number + `([,;\t]|$)|^` + number + `[,;\t].*\w`)
}()

var errNoHeader = errors.New("there is no header above it: a row must name the columns, with commas, semicolons or tabs between, " +
	"and one must be called work, or work with a unit such as (ms) or (s)")

// findHeader looks for the first line that, with some separator, has a column called work among at least so many.
func findHeader(text []byte, columns int) (*table, error) {
	t, titles, latest := new(table), 0, ""
	for line := range bytes.Lines(text) {
		if strings.Trim(trim(string(line)), ",;\t \"") != "" {
			for _, separator := range ",;\t" {
				cells, _ := newReader(line, separator).Read() // a title need not be CSV
				cells = slices.DeleteFunc(cells, func(cell string) bool { return trim(cell) == "" })
				if len(cells) >= columns && slices.ContainsFunc(cells, func(cell string) bool { return columnOf(cell).key == "work" }) {
					return t, t.readHeader(newReader(text, separator))
				}
			}
			if titles, latest, t.line = titles+1, trim(string(line)), t.skipped+1; holdsANumber.Match(line) || titles > maxTitleRows {
				break
			}
		}
		text, t.skipped = text[len(line):], t.skipped+1
	}
	if titles == 0 {
		return nil, errors.New("the input is empty")
	}
	return nil, fmt.Errorf("line %d: %s: %w", t.line, quote(latest), errNoHeader)
}

func (t *table) readHeader(r *csv.Reader) error {
	t.reader = r
	headings, _ := r.Read() // findHeader has read it once
	for _, heading := range headings {
		c := columnOf(heading)
		switch {
		case c.key == "":
		case forRemarks.MatchString(c.key):
			c.ignored = true
		case !slices.Contains(keys, c.key):
			return fmt.Errorf("line %d: unknown column %s; the columns are %s and notes", t.skipped+1, quote(heading), strings.Join(keys, ", "))
		case slices.ContainsFunc(t.columns, func(other column) bool { return other.key == c.key }):
			return fmt.Errorf("line %d: the column %s is given twice", t.skipped+1, c.key)
		}
		t.columns = append(t.columns, c)
	}
	return nil
}

// next returns the job in the next row that is not blank, or io.EOF.
func (t *table) next() (Job, error) {
	for {
		cells, err := t.reader.Read()
		if bad := (*csv.ParseError)(nil); errors.As(err, &bad) {
			t.line = t.skipped + bad.StartLine
			return Job{}, bad.Err
		} else if err != nil {
			return Job{}, err
		}
		line, _ := t.reader.FieldPos(0)
		if t.line = t.skipped + line; slices.ContainsFunc(cells, func(cell string) bool { return trim(cell) != "" }) {
			return t.job(cells)
		}
	}
}

func (t *table) job(cells []string) (j Job, err error) {
	if len(cells) == 1 && t.columns[0].key != "work" {
		return Job{}, fmt.Errorf("%s is one cell, and not a job; the header's are separated by %q", quote(cells[0]), t.reader.Comma)
	}
	for i, cell := range cells {
		switch cell = trim(cell); {
		case cell == "":
		case i >= len(t.columns) || t.columns[i].key == "":
			return Job{}, fmt.Errorf("%s is in column %d, which has no heading", quote(cell), i+1)
		case t.columns[i].ignored:
		case t.reader.Comma == ';' && t.columns[i].unit != "" && threeDecimals.MatchString(cell):
			return Job{}, fmt.Errorf("%s is %s, and its point may separate thousands; write it as %s or %s0",
				t.columns[i].key, quote(cell), strings.Replace(cell, ".", "", 1), cell)
		default:
			if err := j.set(t.columns[i].key, cell, t.columns[i].unit); err != nil {
				return Job{}, err
			}
		}
	}
	j.Name = strings.Clone(j.Name) // or it would keep its whole row alive
	return j, j.check()
}
