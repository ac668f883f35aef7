package explore

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/engine/search"
	"github.com/weft/weft/uthread/trace"
)

// A story records a run for people to read. A step comes before its operation, but the operation is told when it
// happens, which is when its thread is next chosen.
type story struct {
	lines      []line
	events     []uthread.Event
	actors     []actor // by ID, from 1
	running    uint64
	world      search.World // nil unless the program is unmodified Go
	goroutines bool         // the run has deadlocked while a goroutine that it may have started is alive
}

type actor struct {
	name    string
	next    line // what it is about to do, if it has an operation
	blocked bool
}

// A line is told as its prefix, its operation and its suffix.
type line struct {
	step           int
	thread         uint64
	prefix, suffix string
	operation      string
	object         any
	site           string
	turn           bool // the schedule has a turn here
	key            bool // it is shown however long the story is
}

const stepTime = time.Microsecond

// Two of the prefixes.
const picks, timesOut = "picks", "reaches its deadline"

func (s *story) event(step int, kind uthread.EventKind, thread uint64, detail string) {
	e := uthread.Event{Time: time.Duration(step) * stepTime, Kind: kind, Thread: thread, Name: s.actors[thread-1].name, Detail: detail}
	if (kind == uthread.Created || kind == uthread.Woken) && thread != s.running {
		e.By = s.running
	}
	s.events = append(s.events, e)
}

// reach records a step, and what has come to light since the last.
func (s *story) reach(r *runner, p *search.Point) {
	for id := uint64(len(s.actors) + 1); id <= uint64(p.Threads); id++ {
		s.actors = append(s.actors, actor{name: r.session.Name(id)})
		if s.event(r.steps-1, uthread.Created, id, ""); id == 1 {
			s.running = id
			s.event(0, uthread.Ran, id, "")
		}
	}
	for i := 0; i < len(p.Choices) && s.world == nil; i++ { // a World has no timeline, and may have thousands
		c := p.Choices[i]
		if a := &s.actors[c.Thread-1]; a.blocked && !c.Timeout {
			a.blocked = false
			s.event(r.steps, uthread.Woken, c.Thread, "")
		}
	}
	self := &s.actors[p.Thread-1]
	l := line{step: r.steps, thread: p.Thread, site: r.session.Site()}
	switch p.Kind {
	case search.Before:
		l.operation, l.object = p.Operation, p.Object
		if !p.Done {
			self.next = l
			return
		}
	case search.Choosing:
		l.prefix = picks
	case search.Yielded:
		l.prefix = "yields"
	case search.Spun:
		l.prefix = "spins"
	case search.Blocked:
		l.prefix, self.blocked = "blocks in "+p.Operation, true
		s.event(r.steps, uthread.Waited, p.Thread, p.Operation)
	case search.Ended:
		s.event(r.steps, uthread.Ended, p.Thread, "")
		if l.prefix = "ends"; s.world == nil { // which has had a step for its exit
			return
		}
	}
	s.lines = append(s.lines, l)
}

// choose records who runs after a step.
func (s *story) choose(r *runner, p *search.Point, i int, forced bool) {
	c := p.Choices[i]
	switch {
	case p.Kind == search.Before && c.Thread != p.Thread:
		l := s.actors[p.Thread-1].next
		if l.prefix, l.turn = "is preempted", !forced; forced {
			l.prefix = "has used its time slice"
		}
		if p.Done {
			l.step, l.thread, l.site = r.steps, p.Thread, r.session.Site()
		} else {
			l.prefix += " before "
		}
		s.lines = append(s.lines, l)
		s.event(r.steps, uthread.Preempted, p.Thread, "")
	case p.Kind == search.Yielded || p.Kind == search.Spun:
		s.event(r.steps, uthread.Yielded, p.Thread, "")
	}
	s.running = c.Thread
	next := &s.actors[c.Thread-1]
	l := line{step: r.steps, thread: c.Thread, turn: !forced && p.Kind != search.Before && i >= p.Free}
	if c.Timeout {
		l.prefix = timesOut
	} else if l.turn {
		l.prefix = "runs out of turn"
	}
	if l.prefix != "" {
		s.lines = append(s.lines, l)
	}
	if next.blocked {
		next.blocked = false
		s.event(r.steps, uthread.Woken, c.Thread, "")
	}
	if p.Kind != search.Before || c.Thread != p.Thread {
		s.event(r.steps, uthread.Ran, c.Thread, "")
	}
	if l = next.next; l.operation != "" {
		l.step, next.next = r.steps, line{}
		s.lines = append(s.lines, l)
	}
}

// outcome adds to the line of the operation that has just happened.
func (s *story) outcome(text string) { s.lines[len(s.lines)-1].suffix = text }

// remark adds a line for the running thread.
func (s *story) remark(step int, text string) {
	s.lines = append(s.lines, line{step: step, thread: max(s.running, 1), prefix: text})
}

// failure tells the run that has just ended with err.
func (s *story) failure(r *runner, recorded *schedule, err error) *Failure {
	const width, mostCallers = 100, 5
	if f := (fault{}); errors.As(err, &f) {
		l := line{step: r.steps, thread: f.Thread, prefix: "panics"}
		if errors.Is(f, ErrAssertion) {
			l.prefix = "fails an assertion"
		}
		for _, l.site = range f.Sites[:min(len(f.Sites), mostCallers)] {
			s.lines = append(s.lines, l)
			l.prefix = "  called from"
		}
	}
	if len(s.events) > 0 && s.events[len(s.events)-1].Kind != uthread.Waited && s.events[len(s.events)-1].Kind != uthread.Ended {
		s.event(r.steps+1, uthread.Preempted, s.running, "") // or else its last run would have no length
	}
	if s.goroutines && errors.Is(err, uthread.ErrDeadlock) {
		err = fmt.Errorf("%w\n  (the program may have started a goroutine, and a search does not wait for one to wake a thread)", err)
	}
	f := &Failure{Schedule: recorded.String(), Err: err, Preemptions: r.preemptions, Trace: &trace.Trace{Events: s.events}}
	var text strings.Builder
	fmt.Fprintf(&text, "%s, with %s (marked >):\n\n", count(r.steps, "step"), count(r.preemptions, "preemption"))
	s.writeLines(&text)
	text.WriteString("\nOn this timeline a step takes 1µs:\n\n")
	if err := f.Trace.WriteText(&text, min(max(r.steps*2+30, width*2/3), width)); err != nil {
		fmt.Fprintln(&text, err)
	}
	f.Story = text.String()
	return f
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// A row is a line in words.
type row struct {
	step            int
	turn, key       bool
	who, what, site string
	repeated        int // how many steps after it only went round the same loop
}

func (s *story) writeLines(text *strings.Builder) {
	var table strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	rows := s.rows()
	shown, previous, sources := highlights(rows), "", quoter{}
	for i, r := range rows {
		if !shown[i] {
			if shown[i-1] {
				fmt.Fprint(w, "\t\t...\t\n")
			}
			previous = ""
			continue
		}
		mark, who := " ", r.who
		if r.turn {
			mark = ">"
		}
		if who == previous {
			who = ""
		}
		previous = r.who
		if s.world != nil {
			r.site = sources.quote(r.site)
		} else if r.site != "" {
			r.site = filepath.Base(r.site)
		}
		fmt.Fprintf(w, "%s %3d\t%s\t%s\t%s\n", mark, r.step, who, r.what, r.site)
		if r.repeated > 0 {
			fmt.Fprintf(w, "\t\t(and so on, %d more)\t\n", r.repeated)
		}
	}
	_ = w.Flush() // a Builder does not fail
	for l := range strings.Lines(table.String()) {
		text.WriteString(strings.TrimRight(l, " \n") + "\n")
	}
}

// rows puts the lines in words, and folds loops of up to a few lines.
func (s *story) rows() (rows []row) {
	const longestLoop = 4
	names := objectNames{numbers: map[any]int{}, counts: map[string]int{}, noun: " thread "}
	if s.world != nil {
		names.noun = " goroutine "
	}
	all := make([]row, len(s.lines))
	for i, l := range s.lines {
		what := l.prefix + names.describe(l.operation, l.object) + l.suffix
		all[i] = row{step: l.step, turn: l.turn, key: l.key, who: s.label(l.thread), what: what, site: l.site}
	}
	same := func(a, b row) bool { return !a.turn && a.who == b.who && a.what == b.what && a.site == b.site }
	for i := 0; i < len(all); {
		repeated := 0
		for period := 1; period <= min(i, longestLoop) && repeated == 0; period++ {
			n := 0
			for i+n < len(all) && same(all[i+n], all[i+n-period]) {
				n++
			}
			if n >= 3*period {
				repeated = n - n%period
			}
		}
		if repeated > 0 {
			rows[len(rows)-1].repeated += repeated
			i += repeated
		} else {
			rows = append(rows, all[i])
			i++
		}
	}
	return rows
}

// highlights picks the rows of a long story that matter most: its ends, and what is near its first preemptions.
func highlights(rows []row) []bool {
	const short, head, tail, near, mostTurns = 80, 15, 25, 5, 8
	shown := slices.Repeat([]bool{len(rows) <= short}, len(rows))
	turns := 0
	for i, r := range rows {
		shown[i] = shown[i] || r.key || i < head || i >= len(rows)-tail
		if r.turn && turns < mostTurns {
			turns++
			for j := max(i-near, 0); j <= min(i+near, len(rows)-1); j++ {
				shown[j] = true
			}
		}
	}
	return shown
}

func (s *story) label(thread uint64) string {
	if s.world != nil {
		return s.world.Label(thread)
	}
	label := "thread " + strconv.FormatUint(thread, 10)
	if thread <= uint64(len(s.actors)) && s.actors[thread-1].name != "" {
		label += " " + strconv.Quote(s.actors[thread-1].name)
	}
	return label
}

// objectNames numbers the objects of each type as they appear.
type objectNames struct {
	numbers map[any]int
	counts  map[string]int
	noun    string
}

// describe turns "Mutex.Lock" into "Mutex#2.Lock", and "Join" into "Join thread 3".
func (o objectNames) describe(operation string, object any) string {
	if t, ok := object.(*core.Thread); ok && t.ID != 0 && operation != "exit" && operation != "Park" {
		return operation + o.noun + strconv.FormatUint(t.ID, 10)
	}
	kind, method, ok := strings.Cut(operation, ".")
	if !ok || object == nil {
		return operation
	}
	if o.numbers[object] == 0 {
		o.counts[kind]++
		o.numbers[object] = o.counts[kind]
	}
	return kind + "#" + strconv.Itoa(o.numbers[object]) + "." + method
}
