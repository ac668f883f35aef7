// Package testhost searches a package's tests. It has nothing to call: weft test links it into the tests that it builds, where an overlay on
// package testing calls it. docs/test.md is the manual, and link.go has the contract.
//
// The process that go test starts is the supervisor. It runs the same program again as a worker for each job, so that every search starts
// afresh, and it reports what they find through package testing as if it had run the tests itself.
package testhost

import (
	"fmt"
	"os"
	"slices"
	_ "unsafe" // for linkname

	"github.com/weft/weft/internal/settings"
)

//go:linkname link testing.weft
var link weftLink

// jobVariable gives a worker its job.
const jobVariable = "WEFT_TEST_JOB"

var (
	given settings.Search
	// As they were before TestMain, for a worker to start with.
	arguments    = slices.Clone(os.Args)
	environment  = os.Environ()
	directory, _ = os.Getwd()
)

func init() {
	if !take(settings.SearchVariable, &given) {
		return
	}
	if w := new(worker); take(jobVariable, &w.job) {
		link.weftHooks = w.hooks()
	} else {
		link.replace = newSupervisor().replace
	}
}

func take[T any](variable string, value *T) (found bool) {
	found, err := settings.Take(variable, value)
	if err != nil {
		fmt.Fprintf(os.Stderr, "weft: %s is for weft test alone to set: %v\n", variable, err)
		os.Exit(2)
	}
	return found
}
