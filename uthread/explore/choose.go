package explore

import (
	"fmt"
	"strconv"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// Choose returns a number from 0 to n-1. In a search it is a step at which the search picks the number, and tries others in other
// runs; that is no preemption. Anywhere else it is random, and in simulated time the same in every run. It panics unless n is positive.
func Choose(n int) int {
	if n < 1 {
		panic(fmt.Errorf("explore: Choose(%d) has nothing to choose from", n))
	}
	return wait.Choose(n)
}

// chooseValue decides a step that picks a value.
func (r *runner) chooseValue(p *search.Point) int {
	past := 0
	if r.chose = true; r.steps > r.maxSteps {
		r.overruled = true
	} else if past = r.strategy.pick(r, p); past == abort {
		return abort
	}
	value := int((uint64(r.usualValue(p)) + uint64(past)) % uint64(p.Values))
	if past > 0 {
		r.noteTurn(turn{to: uint64(value), isValue: true}, p)
	}
	r.threads[p.Thread-1].values++
	if w := r.witness; w != nil {
		if w.add(uint64(value)); w.story != nil {
			w.story.outcome(" " + strconv.Itoa(value) + " from 0 to " + strconv.Itoa(p.Values-1))
		}
	}
	return value
}

// usualValue returns the one that needs no turn. It is 0 at first, and then changes now and then, so that a loop which goes on until
// it gets some other value does end. Recorded schedules depend on it.
func (r *runner) usualValue(p *search.Point) int {
	const streak = 8
	return int(scramble(uint64(r.threads[p.Thread-1].values/streak)) % uint64(p.Values))
}
