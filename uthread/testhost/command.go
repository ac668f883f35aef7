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

// longestArgument is Linux's limit, which a shell's own echo does not have.
const longestArgument = 128<<10 - 1

var needsNoQuotes = regexp.MustCompile(`^[\w./:=,@+-]+$`)

func (e *examination) replayCommand(a answer) string {
	pattern, where := "^"+e.test.Name+"$", []string{e.importPath}
	if chosen := flagValue("run"); strings.Contains(chosen, "/") { // which subtests run is a part of the schedule
		pattern = chosen
	}
	if len(given.Files) > 0 {
		where = given.Files
	}
	feed, schedule := "", tagOf(e.test)+":"+a.Schedule
	if len(schedule) > longestArgument {
		feed, schedule = "echo "+schedule+" | ", "-"
	}
	words := []string{"-replay", schedule, "-run", pattern}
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
	return feed + strings.Join(words, " ")
}
