package testhost

import (
	"flag"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// The command that replays a failure.

// tagOf ties a schedule to its test.
func tagOf(test testID) string {
	name := test.Name
	if test.External {
		name = "_test." + name
	}
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(name)))
}

func flagValue(name string) string { return flag.Lookup("test." + name).Value.String() }

func failsFast() bool { return flagValue("failfast") == "true" }

var needsNoQuotes = regexp.MustCompile(`^[\w./:=,@+-]+$`)

func (e *examination) replayCommand(a answer) string {
	pattern, where := "^"+e.test.Name+"$", []string{e.importPath}
	if chosen := flagValue("run"); strings.Contains(chosen, "/") { // which subtests run is a part of the schedule
		pattern = chosen
	}
	if len(given.Files) > 0 {
		where = given.Files
	}
	words := []string{"-replay", tagOf(e.test) + ":" + a.Schedule, "-run", pattern}
	if testing.Verbose() { // which the test may ask
		words = append(words, "-v")
	}
	if a.Procs {
		words = append(words, "-cpu", strconv.Itoa(e.procs))
	}
	words = slices.Concat(given.Again, words, where, given.Arguments)
	for i, word := range words {
		if !needsNoQuotes.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
