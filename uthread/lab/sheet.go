package lab

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"
	"time"
)

// A Sheet writes results as CSV, with a row for each job. Times are in milliseconds. A text that a spreadsheet would take for a formula
// is given a leading apostrophe, so that it stays text.
type Sheet struct {
	w      *csv.Writer
	headed bool
}

// NewSheet returns a sheet that writes to w.
func NewSheet(w io.Writer) *Sheet { return &Sheet{w: csv.NewWriter(w)} }

// Add writes the jobs of one run, and the header if it is the first. The figures of a job that was refused are empty.
func (s *Sheet) Add(policyName string, r *Result) error {
	row := []string{"policy", "name", "at_ms", "work_ms", "response_ms", "turnaround_ms", "waiting_ms",
		"switches", "preemptions", "migrations", "misses", "refused"}
	if !s.headed {
		s.headed = true
		_ = s.w.Write(row) // Error reports any failure
	}
	for i := range r.Jobs {
		o := &r.Jobs[i]
		row = append(row[:0], asText(policyName), asText(r.Name(i)), inMilliseconds(o.Job.At), inMilliseconds(o.Job.Work))
		if o.Refused != nil {
			row = append(row, "", "", "", "", "", "", "", asText(o.Refused.Error()))
		} else {
			row = append(row, inMilliseconds(o.Response), inMilliseconds(o.Turnaround), inMilliseconds(o.Waiting),
				strconv.Itoa(o.Switches), strconv.Itoa(o.Preemptions), strconv.Itoa(o.Migrations), strconv.Itoa(o.Misses), "")
		}
		if err := s.w.Write(row); err != nil {
			return err
		}
	}
	s.w.Flush()
	return s.w.Error()
}

func asText(s string) string {
	if trimmed := trim(s); trimmed != "" && strings.ContainsRune("=+-@", rune(trimmed[0])) {
		return "'" + s
	}
	return s
}

// inMilliseconds is exact.
func inMilliseconds(d time.Duration) string {
	whole := strconv.FormatInt(int64(d/time.Millisecond), 10)
	if d%time.Millisecond == 0 {
		return whole
	}
	return whole + "." + strings.TrimRight(strconv.Itoa(int(time.Millisecond + d%time.Millisecond))[1:], "0")
}
