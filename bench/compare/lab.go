package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/overlay"
	"github.com/weft/weft/internal/platform"
)

// A figure names one number that a benchmark reports.
type figure struct{ name, unit string }

type samples map[figure][]float64

func (s samples) median(name, unit string) (float64, bool) {
	values := slices.Sorted(slices.Values(s[figure{name, unit}]))
	if len(values) == 0 {
		return 0, false
	}
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2, true
}

// add takes the "VALUE UNIT" pairs out of a benchmark's output.
func (s samples) add(name, output string) {
	words := strings.Fields(output)
	for i := 1; i < len(words); i++ {
		if value, err := strconv.ParseFloat(words[i-1], 64); err == nil {
			f := figure{name, words[i]}
			s[f] = append(s[f], value)
		}
	}
}

// A lab holds the programs that are measured, and what they have reported.
type lab struct {
	goBinary, benchtime string
	peerBinaries        map[string]string // by benchmark name
	plainBinaries       map[string]string // package plain, by impl
	cores               []int
	samples             samples
	log                 io.Writer
}

func newLab(dir, benchtime string, log io.Writer) (*lab, error) {
	l := &lab{goBinary: filepath.Join(dir, "bench.test"), benchtime: benchtime, peerBinaries: map[string]string{}, samples: samples{}, log: log}
	var err error
	if l.cores, err = platform.AllowedCores(); err != nil {
		return nil, err
	}
	source, err := output("go", "list", "-f", "{{.Dir}}", "github.com/weft/weft/bench")
	if err == nil {
		source = strings.TrimSpace(source)
		_, err = output("go", "test", "-c", "-o", l.goBinary, source)
	}
	if err != nil {
		return nil, err
	}
	l.plainBinaries = map[string]string{"go": filepath.Join(dir, "go.test"), "weft": filepath.Join(dir, "weft.test")}
	for peer, libraries := range map[string][]string{
		"pthreads": nil,
		"boost":    {"-Wl,-Bstatic", "-lboost_fiber", "-lboost_context", "-Wl,-Bdynamic"},
	} {
		binary := filepath.Join(dir, peer)
		args := append([]string{"-std=c++20", "-O2", "-DNDEBUG", "-pthread", "-o", binary, filepath.Join(source, "compare", "peers", peer+".cpp")}, libraries...)
		if _, err := output("g++", args...); err != nil {
			fmt.Fprintf(log, "skipping the %s peer, which could not be built: %.300v\n", peer, err)
			continue
		}
		names, err := output(binary)
		if err != nil {
			return nil, err
		}
		for name := range strings.FieldsSeq(names) {
			l.peerBinaries[name] = binary
		}
	}
	return l, nil
}

func output(program string, args ...string) (string, error) {
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return string(out), nil
}

// sample runs everything that the rows need once, weft and its peers one after the other.
func (l *lab) sample(rows []row) error {
	done := map[string]bool{}
	for _, r := range rows {
		for _, impl := range append([]string{r.own}, r.peers...) {
			if name := r.name(impl); !done[name] {
				done[name] = true
				if err := l.measure(name, impl == r.own || impl == "go"); err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
			}
		}
	}
	return nil
}

func (l *lab) measure(name string, inGo bool) error {
	cpus := 1
	if strings.Contains(name, "cpus=2") {
		cpus = 2
	}
	program, args := l.peerBinaries[name], []string{name}
	if rest, isPlain := strings.CutPrefix(name, plain); isPlain {
		workload, _, _ := strings.Cut(rest, "/")
		_, impl, _ := strings.Cut(rest, "impl=")
		if program, args = l.plainBinaries[impl], []string{"-test.bench", "^Benchmark" + workload + "$", "-test.benchtime", l.benchtime}; !exists(program) {
			if err := l.buildPlain(); err != nil {
				return err
			}
		}
	} else if inGo {
		pattern := "^Benchmark" + strings.ReplaceAll(regexp.QuoteMeta(name), "/", "$/^") + "$"
		program, args = l.goBinary, []string{"-test.bench", pattern, "-test.benchtime", l.benchtime}
	}
	if cpus > len(l.cores) {
		fmt.Fprintf(l.log, "skipping %s, which needs %d cores\n", name, cpus)
	}
	if program == "" || cpus > len(l.cores) {
		return nil
	}
	out, err := onCores(l.cores[len(l.cores)-cpus:], program, args)
	l.samples.add(name, out)
	return err
}

// plain begins the name of a workload in package plain.
const plain = "Plain/"

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// buildPlain is put off until a row needs it, since it may take a minute.
func (l *lab) buildPlain() error {
	const source = "github.com/weft/weft/bench/plain"
	if _, err := output("go", "test", "-c", "-o", l.plainBinaries["go"], source); err != nil {
		return err
	}
	return overlay.Build{Package: []string{source}, Test: true, Output: l.plainBinaries["weft"], Messages: l.log}.Run(context.Background())
}

// onCores runs a program from a throw-away OS thread, whose affinity it inherits.
func onCores(cores []int, program string, args []string) (out string, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		var set unix.CPUSet
		for _, core := range cores {
			set.Set(core)
		}
		if err = unix.SchedSetaffinity(0, &set); err == nil {
			out, err = output(program, args...)
		}
	}()
	<-done
	return out, err
}
