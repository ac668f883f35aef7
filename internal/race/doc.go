// Package race tells Go's race detector how weft's threads are ordered. Without -race its functions are empty, and
// compile to nothing.
//
// The detector keeps a [Context] for each goroutine, and finds it through the g. weft gives each thread and coroutine a
// Context of its own ([Start]), which the switch puts in the g along with the stack. So two threads are as unordered
// as two goroutines, even if they take turns on one carrier.
//
// The scheduler would spoil that. Its plain accesses would be reported, and its locks and atomics would order every
// thread after the one that ran before it. So there are two rules:
//
//   - weft's own code runs between [Hide] and [Show], where the detector ignores it. A tick.Section includes the pair,
//     and is the usual way to get it.
//   - Each primitive states the order that it promises to the program with [Release] and [Acquire], which work even
//     while the caller is hidden.
//
// This package knows the inside of the detector, but not that of the Go runtime. Package gort, which is above it,
// supplies the rest with [Init] and [RuntimeFunctions]. Until Init has succeeded, the annotations do nothing.
package race

import _ "github.com/weft/weft/internal/platform" // refuses an unsupported system
