// Package settings is what the flags of cmd/weft tell the program that it builds, and the limits that it shares with package explore.
package settings

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// Settings go into the program as JSON. The zero value is the defaults.
type Settings struct {
	CPUs    int
	Policy  string
	Quantum time.Duration
	Virtual bool
	Stats   bool
	Trace   string // a file

	// Foreign says that the program has C code of its own, which may call it at any time. So it is never known to be deadlocked.
	Foreign bool
}

// maxSpares is as many as a process may have.
const maxSpares = 8000

// Config returns the configuration of the runtime that runs main.
func (s Settings) Config() (uthread.Config, error) {
	build := policies(s.Quantum)[strings.ToLower(cmp.Or(s.Policy, "rr"))]
	if build == nil {
		return uthread.Config{}, fmt.Errorf("there is no policy %q; choose from %s", s.Policy, Policies())
	}
	return uthread.Config{CPUs: s.CPUs, Quantum: s.Quantum, Policy: build(), Virtual: s.Virtual, MaxSpares: maxSpares}, nil
}

// Policies lists the names of those that are built in.
func Policies() string { return strings.Join(slices.Sorted(maps.Keys(policies(0))), ", ") }

func policies(quantum time.Duration) map[string]func() policy.Policy {
	if quantum <= 0 {
		quantum = time.Millisecond
	}
	levels, boost := []time.Duration{quantum, 2 * quantum, 4 * quantum}, 1000*quantum
	return map[string]func() policy.Policy{
		"bsd":      policy.BSD,
		"edf":      policy.EDF,
		"eevdf":    policy.EEVDF,
		"fifo":     policy.FIFO,
		"lottery":  func() policy.Policy { return policy.Lottery(1) },
		"mlfq":     func() policy.Policy { return policy.MLFQ(levels, boost) },
		"priority": policy.Priority,
		"rm":       policy.RateMonotonic,
		"rr":       policy.RoundRobin,
		"srpt":     policy.SRPT,
		"stride":   policy.Stride,
		"textbook": func() policy.Policy { return policy.TextbookMLFQ(levels, []int{1, 1, 1}, boost) },
	}
}
