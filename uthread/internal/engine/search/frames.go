package search

import (
	"runtime"
	"slices"
	"strings"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Callers returns the running stack, from its caller outward.
func Callers() []uintptr {
	var pcs [core.MaxFrames]uintptr
	return slices.Clone(pcs[:runtime.Callers(2, pcs[:])])
}

// Frames returns the calls on a stack, innermost first.
func Frames(pcs []uintptr) (all []runtime.Frame) {
	for frames, more := runtime.CallersFrames(pcs), len(pcs) > 0; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		all = append(all, frame)
	}
	return all
}

// ProgramFrames leaves out those that are weft's, Go's or testify's.
func ProgramFrames(pcs []uintptr) []runtime.Frame {
	return slices.DeleteFunc(Frames(pcs), func(f runtime.Frame) bool {
		return wait.IsLibrary(f.File) || strings.HasPrefix(f.Function, "github.com/stretchr/testify/")
	})
}
