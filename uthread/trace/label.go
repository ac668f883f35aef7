package trace

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/weft/weft/uthread"
)

func threadLabel(e *uthread.Event) string {
	if e.Name == "" {
		return "thread " + strconv.FormatUint(e.Thread, 10)
	}
	return printable(e.Name)
}

// printable spells out control characters, marks that turn text round and invalid UTF-8 as Go escapes.
func printable(s string) string {
	quoted := strconv.Quote(s)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

// columns estimates how wide printable text is in a terminal.
func columns(s string) (n int) {
	for _, r := range s {
		switch {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case unicode.In(r, unicode.Han, unicode.Hangul, unicode.Hiragana, unicode.Katakana),
			r >= 0x3000 && r <= 0x30ff, r >= 0xff01 && r <= 0xff60, r >= 0x1f300 && r <= 0x1faff:
			n += 2
		default:
			n++
		}
	}
	return n
}

// shorten cuts printable text down to width columns, which is at least 1.
func shorten(s string, width int) string {
	if columns(s) <= width {
		return s
	}
	used := 0
	for i, r := range s {
		if used += columns(string(r)); used >= width {
			return s[:i] + "…"
		}
	}
	return s
}

// labelColumns returns the width of l's widest label, up to limit.
func (l *timeline) labelColumns(limit int) (width int) {
	for _, lanes := range [][]*lane{l.cpus, l.threads} {
		for _, lane := range lanes {
			width = max(width, columns(lane.label))
		}
	}
	return min(width, limit)
}
