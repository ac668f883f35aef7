package inspect

import "github.com/weft/weft/uthread/internal/core"

// ReadEdge reads the edge out of t, and returns a function that reports whether it is unchanged since.
func ReadEdge(t *core.TCB) (still func() bool, ok bool) {
	e, ok := edgeOf(t)
	return func() bool { return unchanged([]edge{e}) }, ok
}
