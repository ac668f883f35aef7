package testhost

import (
	"io"
	"os"
	"strings"
	"testing"
)

// A transcript is what a test and its subtests did in one run.
type transcript struct {
	top       *subtest
	byName    map[string]*subtest
	latest    *subtest // to which what is printed is put down
	recording bool
}

type subtest struct {
	name   string // without its parent's
	status string // empty if it never ended
	acts   []act
}

// An act is one of four things.
type act struct {
	printed, logged, attribute string
	started                    *subtest
}

func newTranscript(test string) *transcript {
	top := &subtest{name: test}
	return &transcript{top: top, byName: map[string]*subtest{test: top}, latest: top}
}

func (r *transcript) print(text string) {
	if !r.recording || text == "" {
		return
	}
	if r.latest.acts = append(r.latest.acts, act{printed: text}); text == reportEnds {
		r.latest.acts = tidyReport(r.latest.acts)
	}
}

func (r *transcript) take(m message) {
	switch s := r.byName[m.Test]; {
	case m.Kind == recording || m.Kind == recorded:
		r.recording = m.Kind == recording
	case m.Kind == began && s == nil:
		parent, name := r.parentOf(m.Test)
		s = &subtest{name: name}
		r.byName[m.Test], r.latest, parent.acts = s, s, append(parent.acts, act{started: s})
	case m.Kind == logged && s != nil:
		r.latest, s.acts = s, append(s.acts, act{logged: m.Text})
	case m.Kind == tagged && s != nil:
		s.acts = append(s.acts, act{attribute: m.Text})
	case m.Kind == ended && s != nil:
		s.status = m.Text
		r.latest, _ = r.parentOf(m.Test)
	}
}

// parentOf also returns the rest of the name, which may have slashes of its own.
func (r *transcript) parentOf(test string) (parent *subtest, name string) {
	for i := len(test) - 1; i > 0; i-- {
		if parent := r.byName[test[:i]]; test[i] == '/' && parent != nil && parent.status == "" {
			return parent, test[i+1:]
		}
	}
	return r.top, test
}

// play does it all again on t, and then logs the last word. Whatever never ended has failed.
func (s *subtest) play(t *testing.T, lastWord string) {
	for _, a := range s.acts {
		if a.started != nil {
			t.Run(a.started.name, func(t *testing.T) { a.started.play(t, "") })
		} else if key, value, found := strings.Cut(a.attribute, " "); found {
			t.Attr(key, value)
		}
		_, _ = io.WriteString(os.Stdout, a.printed) // as the test itself would
		_, _ = io.WriteString(t.Output(), a.logged)
	}
	if lastWord != "" {
		_, _ = io.WriteString(t.Output(), strings.TrimRight(lastWord, "\n")+"\n")
	}
	if s.status == "SKIP" {
		t.SkipNow()
	} else if s.status != "PASS" {
		t.Fail()
	}
}
