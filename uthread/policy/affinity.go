package policy

import (
	"fmt"
	"strconv"
	"strings"
)

// An Affinity is the set of CPUs that a task may run on. The zero value allows every CPU.
type Affinity struct {
	bits string // CPU i is bit i%8 of byte i/8; a string, so that a Task can be compared
}

// MaxCPUs is the most that a runtime may have.
const MaxCPUs = 4096

// OnCPUs returns the Affinity that allows only those given or, if none is, any. It panics unless each is from 0 to MaxCPUs-1.
func OnCPUs(cpus ...int) Affinity {
	var bits []byte
	for _, cpu := range cpus {
		if cpu < 0 || cpu >= MaxCPUs {
			panic(fmt.Errorf("policy: there is no CPU %d; they are numbered from 0 to %d", cpu, MaxCPUs-1))
		}
		for len(bits) <= cpu/8 {
			bits = append(bits, 0)
		}
		bits[cpu/8] |= 1 << (cpu % 8)
	}
	return Affinity{string(bits)}
}

// Allows reports whether a task may run on cpu, which is not negative.
func (a Affinity) Allows(cpu int) bool {
	return a.bits == "" || cpu/8 < len(a.bits) && a.bits[cpu/8]>>(cpu%8)&1 != 0
}

// CPUs lists those that were named, in order. It is nil for the zero value.
func (a Affinity) CPUs() (cpus []int) {
	for cpu := range 8 * len(a.bits) {
		if a.Allows(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// String returns the CPUs with spaces between them, or "any".
func (a Affinity) String() string {
	if a.bits == "" {
		return "any"
	}
	var names []string
	for _, cpu := range a.CPUs() {
		names = append(names, strconv.Itoa(cpu))
	}
	return strings.Join(names, " ")
}
