package explore

import (
	"bytes"
	"runtime"
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// A witness watches a run closely, which is slow. It takes the run's fingerprint, from nothing that differs between
// processes or machines: no address, time, file or line.
type witness struct {
	hash    uint64
	sealed  uint64      // the hash as of the last step
	objects map[any]int // numbered as they first appear
	threads int

	expected *schedule // nil if there is none
	turns    []turn    // of expected, still to come
	agreed   int       // the last step known to be as expected
	story    *story    // nil if none is wanted
}

func newWitness(expected *schedule, story *story) *witness {
	w := &witness{objects: map[any]int{nil: 0}, expected: expected, story: story}
	if expected != nil {
		w.turns = expected.turns
	}
	return w
}

func (w *witness) fingerprint() uint32 { return uint32(w.sealed >> 32) }
func (w *witness) check() byte         { return byte(w.sealed) }

func (w *witness) add(n uint64) { w.hash = scramble(w.hash + n + 1) }

func (w *witness) addText(text string) {
	w.add(uint64(len(text)))
	for i := range len(text) {
		w.add(uint64(text[i]))
	}
}

// goroutineGrace is how long a run that seems deadlocked waits to see whether a goroutine of its own wakes a thread.
const goroutineGrace = 100 * time.Millisecond

// hasChildGoroutine reports whether a goroutine that the calling one started is alive, as far as a bounded look tells.
func hasChildGoroutine() bool {
	stacks := make([]byte, 1<<20)
	stacks = stacks[:runtime.Stack(stacks, true)]
	self, _, _ := bytes.Cut(stacks, []byte(" [")) // goroutine 7 [running]:
	return bytes.Contains(stacks, []byte(" in "+string(self)+"\n"))
}

// reach takes in a step, and returns an error if the run has left the expected schedule.
func (w *witness) reach(r *runner, p *search.Point) error {
	if w.story != nil {
		w.story.reach(r, p)
		if len(p.Choices) == 0 && r.world == nil && runtime.NumGoroutine() > r.goroutines && hasChildGoroutine() {
			w.story.goroutines = true
			time.Sleep(goroutineGrace)
		}
	}
	for ; w.threads < p.Threads; w.threads++ {
		w.addText(r.session.Name(uint64(w.threads + 1)))
	}
	number, known := w.objects[p.Object]
	if !known {
		number = len(w.objects)
		w.objects[p.Object] = number
	}
	w.add(p.Thread)
	w.add(uint64(p.Kind))
	w.addText(p.Operation)
	w.add(uint64(number))
	if r.world != nil { // which may have thousands
		w.add(uint64(len(p.Choices)))
	} else {
		for _, c := range p.Choices {
			w.add(c.Thread)
		}
	}
	if p.Kind == search.Choosing {
		w.add(uint64(p.Values))
	}
	w.sealed = w.hash
	if w.expected == nil {
		return nil
	}

	same := true
	if len(w.turns) > 0 && w.turns[0].step == r.steps {
		same, w.turns = w.turns[0].check == w.check(), w.turns[1:]
	} else if r.steps != w.expected.steps {
		return nil
	}
	if !same || r.steps == w.expected.steps && w.fingerprint() != w.expected.fingerprint {
		return diverged("it did something else between steps %d and %d", w.agreed+1, r.steps)
	}
	w.agreed = r.steps
	return nil
}

// witnessed reports whether the present run has a witness. It is for a thread.
//
//go:norace
func (r *runner) witnessed() bool { return r.witness != nil }

// outcome is for a thread of a witnessed run to say what came of its last operation.
func (r *runner) outcome(text string) {
	defer tick.Enter().Leave()
	r.witness.addText(text)
	if s := r.witness.story; s != nil {
		s.outcome(text)
	}
}
