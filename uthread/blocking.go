package uthread

import (
	"errors"

	"github.com/weft/weft/uthread/internal/core"
)

// Blocking calls fn, which is expected to block in the Go runtime or the kernel, without a CPU, and then
// waits for one. Other threads run meanwhile, even if the caller is masked. It costs two switches of
// OS thread. Outside a thread, and in simulated time, it just calls fn.
func Blocking(fn func()) {
	if fn == nil {
		panic(errors.New("uthread: Blocking with a nil function"))
	}
	if t := core.Current(); t != nil {
		defer t.StepIn(t.StepOut())
	}
	fn()
}
