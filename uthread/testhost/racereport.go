package testhost

import (
	"regexp"
	"slices"
	"strings"
)

// The race detector's reports, without weft's own calls.

// The first and last lines of a report.
const reportBegins, reportEnds = "WARNING: DATA RACE\n", "==================\n"

// plumbing is a frame of weft's, or the stack at which a thread was created. That lacks the go statement, which the story has.
var plumbing = regexp.MustCompile(`\nGoroutine \d+ \(\w+\) created at:\n  weftstd/.*\n(  .*\n)*|  \S+\n +.*/src/(weftstd/|\w+/weft_).*\n`)

// tidyReport is for lines of output that end with a report.
func tidyReport(lines []act) []act {
	first := slices.Index(lines, act{printed: reportBegins})
	if first < 0 || slices.ContainsFunc(lines[first:], func(a act) bool { return a.printed == "" }) {
		return lines
	}
	var report strings.Builder
	for _, line := range lines[first:] {
		report.WriteString(line.printed)
	}
	return append(lines[:first], act{printed: plumbing.ReplaceAllString(report.String(), "")})
}
