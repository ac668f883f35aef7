package explore

import (
	"fmt"
	"hash/crc32"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
)

// checks counts the calls of Check in each test that is under way.
var checks = struct {
	sync.Mutex
	made map[string]int
}{made: map[string]int{}}

// tagOf names this call of Check, since go test -run also runs the others of the same test and of its parents.
func tagOf(t testing.TB) string {
	name := t.Name()
	checks.Lock()
	defer checks.Unlock()
	if checks.made[name]++; checks.made[name] == 1 {
		t.Cleanup(func() {
			checks.Lock()
			defer checks.Unlock()
			delete(checks.made, name)
		})
	}
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Append(nil, name, "#", checks.made[name])))
}

// settled has, as keys, the tags of WEFT_REPLAY that have picked a call of Check or have been complained of.
var settled sync.Map

// scheduleFor returns the schedule that the call of Check with the given tag should replay, or nil if it should
// search. A schedule with no tag is for every call.
func scheduleFor(t testing.TB, tag string) (*schedule, error) {
	text := os.Getenv(replayVariable)
	if text == "" {
		return nil, nil
	}
	wanted, recorded, err := parsePasted(text)
	switch {
	case err != nil || wanted == "":
		return recorded, err
	case wanted == tag:
		settled.Store(wanted, nil)
		return recorded, nil
	}
	// Only when every test has ended is it known that the tag was not meant for another.
	all := outermost(t)
	all.Cleanup(func() {
		if _, done := settled.LoadOrStore(wanted, nil); !done {
			// Package testing does not print the log of the root.
			fmt.Printf("explore: %s was not replayed: no call of Check had the tag %s. Either the tag is mistyped, or its test\n"+
				"has changed or did not run. With no tag, every call replays the schedule.\n", replayVariable, wanted)
			all.Fail()
		}
	})
	return nil, nil
}

// outermost returns the hidden root of the tests, whose cleanups run after them all and whose failure fails the
// binary. Package testing offers no other way to act then, short of a TestMain. It returns t itself if that is a
// wrapper, or is part of a fuzz test, whose root runs no cleanups.
func outermost(t testing.TB) testing.TB {
	switch t.(type) {
	case *testing.T, *testing.B:
		if strings.HasPrefix(t.Name(), "Fuzz") {
			return t
		}
	default:
		return t
	}
	for {
		parent := reflect.ValueOf(t).Elem().FieldByName("parent")
		if parent.Kind() != reflect.Pointer || parent.IsNil() {
			return t
		}
		// The pointer keeps its own type, and is set before its test starts. NewAt only lifts the ban on unexported fields.
		above, ok := reflect.NewAt(parent.Type().Elem(), parent.UnsafePointer()).Interface().(testing.TB)
		if !ok {
			return t
		}
		t = above
	}
}
