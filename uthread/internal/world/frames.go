package world

import (
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// Stacks, in the program's own lines.

// programFrames leaves out the compiler's wrappers, unless one is all that there is.
func programFrames(pcs []uintptr) []runtime.Frame {
	frames := search.ProgramFrames(pcs)
	if len(frames) > 1 && isWrapper(frames[len(frames)-1]) {
		return frames[:len(frames)-1]
	}
	return frames
}

func isWrapper(f runtime.Frame) bool { return strings.Contains(f.Function, ".gowrap") }

func siteOf(pcs []uintptr) string {
	frames := programFrames(pcs)
	if len(frames) == 0 {
		return ""
	}
	return frames[0].File + ":" + strconv.Itoa(frames[0].Line)
}

// describe keeps the two ends of a deep stack. For one with nothing of the program's, as that of go io.Copy, it has the library's calls.
func describe(pcs []uintptr) string {
	const inner, outer = 8, 2
	frames := programFrames(pcs)
	if len(frames) == 0 {
		frames = slices.DeleteFunc(search.Frames(pcs), func(f runtime.Frame) bool {
			return packageOf(f) == "runtime" || strings.Contains(f.File, "weftstd/") || !strings.HasSuffix(f.File, ".go")
		})
	}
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
