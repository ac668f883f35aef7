package world

import (
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Stacks, in the program's own lines.

func callers() []uintptr {
	pcs := make([]uintptr, core.MaxFrames)
	return pcs[:runtime.Callers(2, pcs)]
}

func framesOf(pcs []uintptr) (all []runtime.Frame) {
	for frames, more := runtime.CallersFrames(pcs), len(pcs) > 0; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		all = append(all, frame)
	}
	return all
}

// programFrames leaves out the compiler's wrappers, unless one is all that there is.
func programFrames(pcs []uintptr) []runtime.Frame {
	frames := slices.DeleteFunc(framesOf(pcs), func(f runtime.Frame) bool {
		return wait.IsLibrary(f.File) || strings.HasPrefix(f.Function, "github.com/stretchr/testify/")
	})
	if len(frames) > 1 && isWrapper(frames[len(frames)-1]) {
		return frames[:len(frames)-1]
	}
	return frames
}

func isWrapper(f runtime.Frame) bool { return strings.Contains(f.Function, ".gowrap") }

func siteOf(frames []runtime.Frame) string {
	if len(frames) == 0 {
		return ""
	}
	return frames[0].File + ":" + strconv.Itoa(frames[0].Line)
}

// describe keeps the two ends of a deep stack.
func describe(frames []runtime.Frame) string {
	const inner, outer = 8, 2
	var text strings.Builder
	for i, f := range frames {
		if i < inner || i >= len(frames)-outer {
			fmt.Fprintf(&text, "    at %s:%d in %s\n", filepath.Base(f.File), f.Line, shortName(f.Function))
		} else if i == inner {
			text.WriteString("    ...\n")
		}
	}
	return text.String()
}
