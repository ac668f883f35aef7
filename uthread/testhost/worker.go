package testhost

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/uthread/internal/engine/search"
	"github.com/weft/weft/uthread/internal/hunt"
	"github.com/weft/weft/uthread/internal/world"
)

// A worker does one job.
type worker struct {
	job
	tests     []testing.InternalTest
	world     *world.World
	enough    func() bool // for the present stage
	recording bool
	failed    atomic.Bool // a test has, outside any run

	runs     atomic.Int64  // that the supervisor has not heard of
	starts   atomic.Uint64 // of all runs
	counting bool
	watching atomic.Bool
}

func (w *worker) hooks() weftHooks {
	syscall.CloseOnExec(pipeDescriptor)
	relay := func(m message) {
		world.Aside(func(thread uint64) {
			if m.Kind == began && thread != 0 {
				w.world.Name(thread, m.Test)
			}
			if w.recording {
				say(m)
			}
		})
	}
	return weftHooks{
		replace:  w.work,
		began:    func(name string) { relay(message{Kind: began, Test: name}) },
		logged:   func(name, line string) { relay(message{Kind: logged, Test: name, Text: line}) },
		tagged:   func(name, attribute string) { relay(message{Kind: tagged, Test: name, Text: attribute}) },
		ended:    func(name, status string) { relay(message{Kind: ended, Test: name, Text: status}) },
		parallel: func() { world.Aside(func(uint64) { w.world.Parallel = true }) },
		failed: func(name string) {
			world.Aside(func(thread uint64) {
				if w.failed.Store(true); thread != 0 {
					w.world.Fail(thread, name)
				}
			})
		},
	}
}

// work leaves package testing nothing to run, so that TestMain goes on to clean up.
func (w *worker) work(_ string, call int, tests []testing.InternalTest, _ []string) []testing.InternalTest {
	if call != w.Call || w.world != nil {
		return nil
	}
	w.tests = tests
	w.world = &world.World{Options: world.Options{MaxSteps: w.Steps, Timeouts: given.Timeouts, Leaks: given.Leaks}}
	runtime.GOMAXPROCS(w.Procs)
	// A test may read these. Package testing has all the flags that are set here.
	defer func(old string) { _ = flag.Set("test.timeout", old) }(flagValue("timeout"))
	_, _ = flag.Set("test.timeout", given.Timeout.String()), flag.Set("test.parallel", strconv.Itoa(parallel()))
	done := make(chan reply)
	race.Go(w.watch)
	race.Go(func() { done <- w.do() })
	say(message{Kind: replied, Reply: new(<-done), Runs: int(w.runs.Swap(0))})
	for _, name := range []string{"test.run", "test.bench"} {
		_ = flag.Set(name, "^$")
	}
	return nil
}

func (w *worker) do() reply {
	for _, test := range w.Earlier {
		h := w.open(test, w.world)
		h.Plain()
		h.Close()
	}
	if w.world.Parallel = false; w.Task == asUsual {
		return w.runAsUsual()
	}
	h := w.open(w.Test, w.world)
	defer h.Close()
	if w.Warm {
		h.Plain()
	}
	switch w.Task {
	case sampling:
		w.runs.Add(1)
		return w.replyOf(h.Random(w.Sample, w.Length))
	case telling:
		return w.replyOf(w.record(func() hunt.Run { return h.Tell(w.Schedule, w.Omit) }))
	case replaying:
		return w.replyOf(w.record(func() hunt.Run { return h.Replay(w.Schedule) }))
	}
	return w.search(h)
}

// parallel is how many subtests run at once. Unless -parallel is given, it is the same on every machine.
func parallel() (n int) {
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "test.parallel" {
			n, _ = strconv.Atoi(f.Value.String()) // it is an int
		}
	})
	return cmp.Or(n, 8)
}

// bodyOf returns a function that runs a test once.
func (w *worker) bodyOf(test testID) func() {
	i, parallel := slices.IndexFunc(w.tests, func(t testing.InternalTest) bool { return idOf(t) == test }), parallel()
	if i < 0 {
		panic("weft: a worker has no test " + test.Name)
	}
	return func() { link.run(w.tests[i], parallel, given.Timeout) }
}

func (w *worker) open(test testID, judge search.World) hunt.Hunt {
	w.world.Main = w.bodyOf(test)
	h, err := hunt.Open(hunt.Options{
		Program: w.program, World: judge, Enough: func() bool { return w.enough() },
		Seed: w.Seed, Runs: w.Runs, MaxSteps: w.Steps, Shard: w.Part, Shards: w.Parts, Strategy: given.Strategy,
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "weft:", err)
		syscall.Exit(2)
	}
	w.watching.Store(true)
	return watched{h, w}
}

func (w *worker) program() {
	race.Hide()
	if w.starts.Add(1); w.counting {
		w.runs.Add(1)
	}
	race.Show()
	w.world.Program()
}

// record has the supervisor keep the output of one run.
func (w *worker) record(run func() hunt.Run) hunt.Run {
	say(message{Kind: recording})
	defer say(message{Kind: recorded})
	w.recording = true
	defer func() { w.recording = false }()
	return run()
}

func (w *worker) replyOf(run hunt.Run) reply {
	r := reply{Story: run.Story, Schedule: run.Schedule, Diverged: run.Diverged, NumTurns: run.NumTurns,
		Procs: world.AskedForProcs(), Early: w.world.Early()}
	refusal, refused := errors.AsType[world.Refusal](run.Err)
	found, isFinding := errors.AsType[*search.Finding](run.Err)
	switch {
	case run.Diverged:
		r.Text, _, _ = strings.Cut(strings.TrimPrefix(run.Err.Error(), "explore: "), "\n")
		r.Refusal = unsteady
	case refused:
		r.Refusal = string(refusal)
	case isFinding:
		r.Symptom, r.Text, r.Turns = found.Symptom, found.Text, []string{run.Turns}
	case run.Err != nil:
		r.Refusal = run.Err.Error()
	}
	return r
}

func (w *worker) runAsUsual() reply {
	w.failed.Store(false)
	w.record(func() hunt.Run {
		done := make(chan struct{})
		go func() {
			defer close(done)
			w.bodyOf(w.Test)()
		}()
		<-done
		return hunt.Run{}
	})
	if w.failed.Load() {
		return reply{Symptom: world.Fault}
	}
	return reply{}
}
