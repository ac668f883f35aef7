package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math"
	"os"
	"reflect"
	"regexp"
	"runtime"
	"strconv"
	"sync/atomic"

	"github.com/weft/weft"
	"github.com/weft/weft/uthread"
)

// The workloads of this file keep their only pointers on stacks and in registers, across switches.

type tree struct {
	Left, Right *tree
	Label       string
}

func newTree(depth, label int) *tree {
	if depth == 0 {
		return nil
	}
	return &tree{newTree(depth-1, 2*label), newTree(depth-1, 2*label+1), strconv.Itoa(label)}
}

func (t *tree) intact(depth, label int) bool {
	if depth == 0 || t == nil {
		return depth == 0 && t == nil
	}
	return t.Label == strconv.Itoa(label) && t.Left.intact(depth-1, 2*label) && t.Right.intact(depth-1, 2*label+1)
}

func (r *round) checkTree(t *tree, depth, label int) {
	r.check(t.intact(depth, label), "a tree has been damaged")
}

func allocation(j *job) {
	j.team(4, func(j *job, id int) {
		kept := map[int]*tree{}
		for i := range 30 {
			fresh := newTree(7, i)
			kept[i%4] = newTree(4, id)
			if j.pause(); j.IntN(200) == 0 {
				runtime.GC()
			}
			j.checkTree(fresh, 7, i)
			j.checkTree(kept[j.IntN(len(kept))], 4, id)
		}
	})
}

func recursion(j *job) {
	j.team(3, func(j *job, _ int) {
		depth, frames := j.IntN(3000), 0
		descend(j, depth, &frames)
		j.check(frames == depth, "%d of %d frames were counted", frames, depth)
	})
}

// descend passes down a pointer into the stack, which has to follow it as it grows.
func descend(j *job, depth int, count *int) {
	if depth == 0 {
		return
	}
	own, below := newTree(2, depth), 0
	if depth%64 == 1 {
		j.pause()
	}
	descend(j, depth-1, &below)
	j.checkTree(own, 2, depth)
	*count = below + 1
}

func panics(j *job) {
	j.team(3, func(j *job, id int) {
		for range 20 {
			func() {
				defer func() {
					j.pause()
					j.checkTree(recover().(*tree), 4, id)
				}()
				defer func() {
					j.pause()
					_, faulted := recover().(runtime.Error)
					j.check(faulted, "a nil dereference did not panic")
					panic(newTree(4, id))
				}()
				newTree(0, 0).Label = "nil"
			}()
		}
	})
	deferred := 0
	j.join(j.spawn(func(j *job) {
		for range 5 {
			defer func() { j.pause(); deferred++ }()
		}
		runtime.Goexit()
	}))
	j.check(deferred == 5, "Goexit ran %d of 5 deferred calls", deferred)
	var p *uthread.PanicError
	j.check(errors.As(j.spawn(func(*job) { panic(newTree(3, 1)) }).Join(), &p), "Join lost a panic")
	j.checkTree(p.Value.(*tree), 3, 1)
}

func encoding(j *job) {
	j.team(3, func(j *job, id int) {
		for range 8 {
			sent := map[string]*tree{fmt.Sprintf("%d %.3f", id, j.Float64()): newTree(5, id)}
			text, err := json.Marshal(sent)
			j.must(err)
			j.pause()
			var got map[string]*tree
			j.must(json.Unmarshal(text, &got))
			j.check(reflect.DeepEqual(sent, got), "%s did not survive the round trip", text)
		}
	})
}

// arithmetic has several threads work out the same thing, in loops that only a tick can interrupt.
func arithmetic(j *job) {
	seed := j.Uint64()
	var results [4][2]uint64
	j.team(len(results), func(_ *job, id int) {
		n, x, y := seed, 1.0, 2.0
		for range 100_000 {
			n = n*6364136223846793005 + 1
			x, y = y*0.5+float64(n>>60), x*0.25+1
		}
		results[id] = [2]uint64{n, math.Float64bits(x + y)}
	})
	for _, result := range results {
		j.check(result == results[0], "registers have been damaged: %v", results)
	}
}

func coroutines(j *job) {
	var yielded *tree
	unwound := false
	own := j.fork()
	c, err := weft.New(func() {
		defer func() { unwound = true }()
		for i := 0; ; i++ {
			kept := newTree(4, i)
			weft.Suspend()
			own.pause()
			yielded = kept
			weft.Suspend()
		}
	})
	j.must(err)
	for i := range 10 {
		c.Resume()
		j.join(j.spawn(func(*job) { c.Resume() }))
		j.checkTree(yielded, 4, i)
	}
	c.Close()
	j.check(unwound, "Close did not run a coroutine's deferred call")
}

func pull(j *job) {
	j.team(2, func(j *job, _ int) {
		next, stop := iter.Pull(func(yield func(*tree) bool) {
			for i := 0; yield(newTree(3, i)); i++ {
			}
		})
		defer stop()
		for i := range 40 {
			t, _ := next()
			j.pause()
			j.checkTree(t, 3, i)
		}
	})
}

func spawnTree(j *job) {
	option := pick(j.Rand, uthread.Option{}, uthread.Eager())
	var build func(depth, label int) *tree
	build = func(depth, label int) *tree {
		if depth == 0 {
			return nil
		}
		future := uthread.Async(func() (*tree, error) { return build(depth-1, 2*label), nil }, option)
		right := build(depth-1, 2*label+1)
		left, err := future.Get()
		j.must(err)
		return &tree{left, right, strconv.Itoa(label)}
	}
	j.checkTree(build(8, 1), 8, 1)
}

// Either setting turns off Go's own preemption by signal. A loop with no call then holds up a collection until it ends.
var goStopsOnlyAtCalls = regexp.MustCompile(`(gccheckmark|asyncpreemptoff)=1`).MatchString(os.Getenv("GODEBUG"))

func spin(j *job) {
	var turn atomic.Int32
	j.team(2, func(_ *job, id int) {
		for mine := int32(id); mine < 6; mine += 2 {
			for turn.Load() != mine {
				if goStopsOnlyAtCalls {
					runtime.Gosched()
				}
			}
			turn.Add(1)
		}
	})
	j.check(turn.Load() == 6, "%d of 6 turns were taken", turn.Load())
}
