package wait

import (
	"runtime"
	"strconv"
	"strings"
)

const module = "github.com/weft/weft"

// Site returns the file and line of the innermost frame that is the program's and not weft's, or "".
func Site(pcs []uintptr) string {
	for frames, more := runtime.CallersFrames(pcs), len(pcs) > 0; more; {
		var frame runtime.Frame
		if frame, more = frames.Next(); !isOwn(frame) {
			return frame.File + ":" + strconv.Itoa(frame.Line)
		}
	}
	return ""
}

func isOwn(frame runtime.Frame) bool {
	if strings.HasSuffix(frame.File, "_test.go") {
		return false
	}
	for _, prefix := range [...]string{module + ".", module + "/internal/", module + "/uthread.", module + "/uthread/", module + "/sync2.", module + "/timer.", "runtime."} {
		if strings.HasPrefix(frame.Function, prefix) {
			return true
		}
	}
	return strings.HasSuffix(frame.File, ".s")
}
