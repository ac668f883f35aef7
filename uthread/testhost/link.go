package testhost

import (
	"testing"
	"time"
)

// The overlay adds this file to package testing as well, so the two agree on these types. That is why their names say weft.

// A weftLink is all that package testing and the host know of each other.
type weftLink struct {
	weftHooks
	weftServices
}

// weftHooks is what package testing calls.
type weftHooks struct {
	// replace is given the tests of a package that are about to run, and returns those to run instead. It is nil if they are to be left
	// alone. others names the examples and fuzz tests that will follow, and call counts the calls of M.Run.
	replace func(importPath string, call int, tests []testing.InternalTest, others []string) []testing.InternalTest

	// These tell of a test or a subtest that run has started. status is PASS, FAIL or SKIP.
	began  func(name string)
	logged func(name, line string)
	tagged func(name, attribute string) // a key, a space and a value
	failed func(name string)
	ended  func(name, status string)
	// parallel says that the test itself has called Parallel.
	parallel func()
}

// weftServices is what the host calls, once replace has been called.
type weftServices struct {
	// run runs a test on the caller's own goroutine, and prints nothing of it. It may not return.
	run func(test testing.InternalTest, parallel int, timeout time.Duration)
	// limit starts the time that -timeout allows.
	limit func(time.Duration)
	// took sets the time that a test has taken so far.
	took func(t *testing.T, d time.Duration)
}
