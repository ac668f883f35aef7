package explore

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

var (
	commandAfter = regexp.MustCompile(` g ?o t ?e ?s ?t( .*)?$`) // a line may be wrapped inside a word
	labelBefore  = regexp.MustCompile(`^.*(` + strings.ToLower(replayVariable) + `=|schedule:)`)
	tagPattern   = regexp.MustCompile(`^[0-9a-f]{8}$`)
)

// words splits text at what copying and quoting add: white space, invisible marks, quotes and backslashes.
func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool {
		return unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark) || r == '`' || r == '\\'
	})
}

// parsePasted finds the schedule, and the tag if there is one, in a copy of what a failure printed. It can afford to
// be lenient, since the schedule has a checksum.
func parsePasted(text string) (tag string, s *schedule, err error) {
	text = commandAfter.ReplaceAllString(strings.Join(words(strings.ToLower(text)), " "), "")
	text = labelBefore.ReplaceAllString(strings.ReplaceAll(text, " ", ""), "")
	text = strings.TrimRight(text, ".,;")
	if before, after, tagged := strings.Cut(text, ":"); tagged {
		if !tagPattern.MatchString(before) {
			return "", nil, fmt.Errorf("%w %.60q: its tag, %.20q, should be 8 hexadecimal digits", ErrDamaged, text, before)
		}
		tag, text = before, after
	}
	s, err = parseSchedule(text)
	return tag, s, err
}
