package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strings"
)

// machine describes what the figures were measured on. Ratios differ from one processor to another.
func machine() string {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // without it the processor is unknown
	return fmt.Sprintf("%s, %d cores, %s, %s", processor(string(cpuinfo)), runtime.NumCPU(), runtime.GOARCH, runtime.Version())
}

// processor names the first in /proc/cpuinfo. A virtual machine's may have a vague name, so its numbers are given too.
func processor(cpuinfo string) string {
	fields := map[string]string{}
	first, _, _ := strings.Cut(cpuinfo, "\n\n")
	for line := range strings.Lines(first) {
		key, value, _ := strings.Cut(line, ":")
		fields[strings.TrimSpace(key)] = strings.TrimSpace(value)
	}
	var numbers []string
	for _, key := range []string{"cpu family", "model", "CPU implementer", "CPU part"} {
		if fields[key] != "" {
			numbers = append(numbers, strings.ToLower(strings.TrimPrefix(strings.TrimPrefix(key, "cpu "), "CPU "))+" "+fields[key])
		}
	}
	name := cmp.Or(fields["model name"], "an unnamed processor")
	if len(numbers) == 0 {
		return name
	}
	return name + " (" + strings.Join(numbers, ", ") + ")"
}
