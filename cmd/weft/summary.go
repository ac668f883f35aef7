package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/internal/settings"
)

// A summary is what the tests have written in the journal so far.
type summary struct {
	journal *bufio.Reader
	partial []byte // of a line

	runs   int
	latest settings.Entry
	told   bool // of that
	done   []settings.Entry
	start  time.Time
}

func newSummary(journal io.Reader) *summary {
	return &summary{journal: bufio.NewReader(journal), start: time.Now()}
}

func (s *summary) read() {
	for {
		line, err := s.journal.ReadBytes('\n')
		if s.partial = append(s.partial, line...); err != nil {
			return
		}
		var e settings.Entry
		if json.Unmarshal(s.partial, &e) == nil && e.Outcome != "" {
			s.done = append(s.done, e)
		}
		s.latest, s.told = e, false
		s.runs, s.partial = s.runs+e.Runs, nil
	}
}

func (s *summary) count(outcome settings.Outcome) (n int) {
	for _, e := range s.done {
		if e.Outcome == outcome {
			n++
		}
	}
	return n
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// writeProgress says nothing unless there is news.
func (s *summary) writeProgress(w io.Writer) {
	if s.read(); s.told || s.latest.Test == "" {
		return
	}
	doing := "last at"
	if s.told = true; s.latest.Outcome == settings.NotSearched {
		doing = "last began, as usual,"
	}
	fmt.Fprintf(w, "weft: %v: %s, %s done, %d failed; %s %s in %s\n", time.Since(s.start).Round(time.Second),
		plural(s.runs, "schedule"), plural(len(s.done), "test"), s.count(settings.Failed), doing, s.latest.Test, s.latest.Package)
}

func (s *summary) write(w io.Writer) {
	if s.read(); len(s.done) == 0 {
		return
	}
	failed, left := s.count(settings.Failed), s.count(settings.NotSearched)
	fmt.Fprintf(w, "weft: searched %s with %s: %d failed", plural(len(s.done)-left, "test"), plural(s.runs, "schedule"), failed)
	if left > 0 {
		fmt.Fprintf(w, "; %d not searched", left)
	}
	fmt.Fprintln(w)
	s.writeRemarks(w, settings.NotSearched, "not searched, and run once as usual")
	s.writeRemarks(w, settings.Passed, "searched in part")
}

// writeRemarks has a line for each remark in each package.
func (s *summary) writeRemarks(w io.Writer, outcome settings.Outcome, heading string) {
	rest := slices.DeleteFunc(slices.Clone(s.done), func(e settings.Entry) bool { return e.Outcome != outcome || e.Remark == "" })
	slices.SortStableFunc(rest, func(a, b settings.Entry) int { return strings.Compare(a.Package, b.Package) })
	for len(rest) > 0 {
		first := rest[0]
		var names []string
		rest = slices.DeleteFunc(rest, func(e settings.Entry) bool {
			alike := e.Package == first.Package && e.Remark == first.Remark
			if alike && !slices.Contains(names, e.Test) {
				names = append(names, e.Test)
			}
			return alike
		})
		fmt.Fprintf(w, "weft: %s: %s: %s: %s\n", heading, first.Package, strings.Join(names, ", "), first.Remark)
	}
}
