package explore

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// The story of unmodified Go speaks of goroutines, and quotes the program's lines.

// ofWorld tells the run that has just ended with err.
func (s *story) ofWorld(err error, steps, preemptions int) string {
	found, ok := errors.AsType[*search.Finding](err)
	if !ok {
		return ""
	}
	if found.Thread != 0 { // the run went on, so that the test could clean up
		steps = found.Points
		s.lines = slices.DeleteFunc(s.lines, func(l line) bool { return l.step > steps })
		s.lines = append(s.lines, line{step: steps, thread: found.Thread, prefix: found.Deed, site: found.Site})
	}
	s.lines = slices.DeleteFunc(s.lines, func(l line) bool {
		return l.thread == search.ClockThread && l.prefix != timesOut && !l.isSeed() || l.prefix == "blocks in synctest.Run"
	})
	s.lines = slices.CompactFunc(s.lines, func(a, b line) bool { // one call is told once
		return strings.HasPrefix(a.operation, search.InPackage) && a.operation == b.operation && a.thread == b.thread && a.site == b.site && a.prefix == b.prefix
	})
	for i := range s.lines {
		switch l := &s.lines[i]; {
		case l.isSeed():
			l.prefix, l.suffix = "seeds map order and math/rand with "+strings.Fields(l.suffix)[0], ""
		case l.prefix == picks:
			last, _ := strconv.Atoi(l.suffix[strings.LastIndexByte(l.suffix, ' ')+1:])
			l.prefix, l.suffix = "takes one of "+strconv.Itoa(last+1)+" ready cases", ""
		case l.prefix == timesOut && (l.turn || i > 0 && s.lines[i-1].turn):
			l.prefix = "fires the next timer early"
		case l.prefix == timesOut:
			l.prefix = "fires the next timer"
		}
	}
	s.markLastLines(found.Stuck)
	var text strings.Builder
	fmt.Fprintf(&text, "%s, with %s (marked >):\n\n", count(steps, "step"), count(preemptions, "preemption"))
	s.writeLines(&text)
	return text.String()
}

// markLastLines shows how some threads got to where they are.
func (s *story) markLastLines(threads []uint64) {
	const few = 4
	wanted := map[uint64]int{}
	for _, thread := range threads {
		wanted[thread] = few
	}
	for i := len(s.lines) - 1; i >= 0; i-- {
		if l := &s.lines[i]; wanted[l.thread] > 0 {
			l.key = true
			wanted[l.thread]--
		}
	}
}

// isSeed is false for the seed that needs no turn.
func (l line) isSeed() bool {
	return l.thread == search.ClockThread && l.prefix == picks && !strings.HasPrefix(l.suffix, " 0 ")
}

// A quoter has the lines of the files that it has read.
type quoter map[string][]string

// quote returns a site's file and line, and then the code there if that can be read.
func (q quoter) quote(site string) string {
	const longest = 60
	colon := strings.LastIndexByte(site, ':')
	if colon < 0 {
		return "\t"
	}
	file := site[:colon]
	if _, read := q[file]; !read {
		source, _ := os.ReadFile(file) // it may have been built elsewhere, or with -trimpath
		q[file] = strings.Split(string(source), "\n")
	}
	code := ""
	if n, _ := strconv.Atoi(site[colon+1:]); 0 < n && n <= len(q[file]) {
		code = strings.Join(strings.Fields(q[file][n-1]), " ")
	}
	return fmt.Sprintf("%s\t%.*s", filepath.Base(site), longest, code)
}
