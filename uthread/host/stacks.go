package host

import (
	"cmp"
	"fmt"
	"runtime"
	"strings"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/inspect"
)

// What package runtime would say of goroutines.

func count() (n int) {
	core.Hidden(func() {
		for _, r := range runtimes.list() {
			n += r.Alive()
		}
	})
	return max(n, 1)
}

// others returns where every thread but the caller is.
func others() (stacks []inspect.Stack) {
	caller := core.Current()
	for _, r := range runtimes.list() {
		all := inspect.Stacks(r)
		core.Hidden(func() {
			for _, s := range all {
				if caller == nil || s.Thread != caller.Thread {
					stacks = append(stacks, s)
				}
			}
		})
	}
	return stacks
}

// otherStacks has the form of Go's traceback, which tools parse.
func otherStacks() string {
	var text strings.Builder
	for _, s := range others() {
		state := "runnable"
		if s.Running != "" {
			state = "running"
		}
		var id uint64
		core.Hidden(func() { id = goid(s.Thread.Runtime, s.Thread.ID) })
		fmt.Fprintf(&text, "\ngoroutine %d [%s]:\n%s", id, cmp.Or(s.Wait, state), s.Frames(isMachinery))
	}
	return text.String()
}

func isMachinery(function string) bool {
	module := strings.TrimSuffix(internal, "/internal/")
	for _, prefix := range [...]string{"runtime.", internal, module + ".", module + "/uthread/internal/", module + "/uthread/host."} {
		if strings.HasPrefix(function, prefix) {
			return true
		}
	}
	return !strings.Contains(function, ".") // the switch's assembly
}

// profile has no frames for a thread that is on another carrier, or has not started.
func profile() [][]uintptr {
	own := make([]uintptr, core.MaxFrames)
	stacks := [][]uintptr{own[:runtime.Callers(2, own)]}
	for _, s := range others() {
		stacks = append(stacks, s.PCs)
	}
	return stacks
}
