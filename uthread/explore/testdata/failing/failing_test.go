// Package failing has a test that is meant to fail, so that the command which it prints can be tried.
package failing

import (
	"fmt"
	"testing"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func TestCounter(t *testing.T) {
	sound := func(testing.TB) { uthread.Yield() }
	explore.Check(t, explore.Options{Runs: 1}, sound)
	t.Run("it's (a+b) $x", func(t *testing.T) {
		explore.Check(t, explore.Options{Runs: 1}, sound)
		runs := 0
		defer func() { fmt.Println("runs:", runs) }()
		explore.Check(t, explore.Options{}, func(t testing.TB) {
			runs++
			var n explore.Cell[int]
			other := uthread.Go(func() { n.Store(n.Load() + 1) })
			n.Store(n.Load() + 1)
			if err := other.Join(); err != nil || n.Load() != 2 {
				t.Fatal("an update was lost")
			}
		})
	})
}

func TestOther(t *testing.T) { fmt.Println("another test ran") }
