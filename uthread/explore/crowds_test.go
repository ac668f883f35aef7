package explore_test

import (
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// A crowd is a program of many like threads and one odd one, whose bug needs one preemption.
type crowd func() (like, odd func())

// crowds restate bugs of the kinds in SCTBench, and some variations.
var crowds = map[string]crowd{
	"reorder": func() (like, odd func()) {
		var a, b explore.Cell[int]
		return func() { a.Store(1); b.Store(1) }, func() { must(a.Load() <= b.Load(), "saw it half done") }
	},
	"reorder in a loop": func() (like, odd func()) {
		var cells [3]explore.Cell[int]
		return func() {
			for i := range cells {
				cells[i].Store(1)
			}
		}, func() { must(cells[1].Load() <= cells[2].Load(), "saw it half done") }
	},
	"two stages": func() (like, odd func()) {
		var first, second guarded
		return func() { first.set(1); second.set(2) }, func() { must(first.get() == 0 || second.get() == 2, "saw it half done") }
	},
	"wrong lock": func() (like, odd func()) {
		var right, wrong sync2.Mutex
		var n explore.Cell[int]
		like = func() {
			wrong.Lock()
			defer wrong.Unlock()
			n.Store(n.Load() + 1)
		}
		return like, func() {
			right.Lock()
			defer right.Unlock()
			before := n.Load()
			n.Store(n.Load() + 1)
			must(n.Load() == before+1, "it changed under the lock")
		}
	},
}

type guarded struct {
	mu    sync2.Mutex
	value explore.Cell[int]
}

func (g *guarded) set(value int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.value.Store(value)
}

func (g *guarded) get() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.value.Load()
}

// program starts n threads from one closure, of which the one at the given place is odd.
func (c crowd) program(n, place int) func() {
	return func() {
		like, odd := c()
		var group sync2.WaitGroup
		for i := range n {
			group.Go(func() {
				if i == place {
					odd()
				} else {
					like()
				}
			})
		}
		group.Wait()
	}
}

// pairs has n independent pairs of threads, of which every so many take their two locks in opposite orders.
func pairs(n, every int) func() {
	return func() {
		both := func(outer, inner *sync2.Mutex) {
			outer.Lock()
			defer outer.Unlock()
			inner.Lock()
			defer inner.Unlock()
		}
		for i := range n {
			a, b := new(sync2.Mutex), new(sync2.Mutex)
			uthread.Go(func() { both(a, b) })
			if i%every == every/2 {
				uthread.Go(func() { both(b, a) })
			} else {
				uthread.Go(func() { both(a, b) })
			}
		}
	}
}
