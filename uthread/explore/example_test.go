package explore_test

import (
	"fmt"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func ExampleSearch() {
	program := func() {
		var n explore.Cell[int]
		other := uthread.Go(func() { n.Store(n.Load() + 1) })
		n.Store(n.Load() + 1)
		if other.Join() == nil && n.Load() != 2 {
			panic("an update was lost")
		}
	}
	f := explore.Search(explore.Options{}, program)
	fmt.Println(f.Preemptions, "preemption:", f.Err)
	fmt.Println(explore.Replay(f.Schedule, program).Story == f.Story)
	// Output:
	// 1 preemption: explore: thread 1 "main" panicked at example_test.go:17: an update was lost
	// true
}

func ExampleRun() {
	result := explore.Run(explore.Options{Strategy: explore.Exhaustive, Preemptions: 3}, func() {
		c := sync2.NewChan[int](0)
		uthread.Go(func() { c.Send(1) })
		if n, _ := c.Recv(); n != 1 {
			panic("the value was lost")
		}
	})
	fmt.Println(result.Failure, result.Complete)
	// Output: no failure true
}
