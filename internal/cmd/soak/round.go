package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A round is a few runtimes that run at once, and what they share.
type round struct {
	gcPercent int
	machines  []*machine
	failing   atomic.Bool

	lock            sync2.Mutex
	credits, debits int // guarded by lock, and equal while it is free
}

// A machine is the plan for one runtime.
type machine struct {
	*round
	cfg       uthread.Config
	policy    string
	jobs      []*job
	lingerers []int // indices into lingerers
	abort     bool  // they are not daemons, and Stop's context drops them
	runtime   atomic.Pointer[uthread.Runtime]
}

var policies = []struct {
	name string
	new  func() policy.Policy
}{
	{"RoundRobin", policy.RoundRobin}, {"FIFO", policy.FIFO}, {"Priority", policy.Priority}, {"SRPT", policy.SRPT},
	{"BSD", policy.BSD}, {"EDF", policy.EDF}, {"RateMonotonic", policy.RateMonotonic}, {"Stride", policy.Stride},
	{"EEVDF", policy.EEVDF}, {"Lottery", func() policy.Policy { return policy.Lottery(1) }},
	{"TextbookMLFQ", func() policy.Policy {
		return policy.TextbookMLFQ([]time.Duration{100 * time.Microsecond, time.Millisecond}, []int{2, 1}, 5*time.Millisecond)
	}},
	{"MLFQ", func() policy.Policy {
		return policy.MLFQ([]time.Duration{100 * time.Microsecond, time.Millisecond}, 5*time.Millisecond)
	}},
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func newRound(seed uint64, chosen []workload) *round {
	rng := rand.New(rand.NewPCG(seed, 0))
	r := &round{gcPercent: pick(rng, 5, 10, 25, 100)}
	if percent, err := strconv.Atoi(os.Getenv("GOGC")); err == nil {
		r.gcPercent = percent
	}
	for range pick(rng, 1, 1, 2, 3) {
		r.machines = append(r.machines, r.newMachine(rng, chosen))
	}
	return r
}

func (r *round) newMachine(rng *rand.Rand, chosen []workload) *machine {
	p := pick(rng, policies[0], pick(rng, policies...)) // the default has an engine to itself
	m := &machine{round: r, policy: p.name, abort: rng.IntN(4) == 0, cfg: uthread.Config{
		CPUs:     1 + rng.IntN(4),
		Quantum:  pick(rng, timer.MinPeriod, timer.MinPeriod, 100*time.Microsecond, time.Millisecond, uthread.NoPreemption),
		Policy:   p.new(),
		Virtual:  rng.IntN(6) == 0,
		Isolated: rng.IntN(5) == 0,
	}}
	m.cfg.BindCores = !m.cfg.Virtual && rng.IntN(10) == 0
	for range 1 + rng.IntN(12) {
		if w := pick(rng, chosen...); m.allows(w.needs) {
			m.jobs = append(m.jobs, &job{workload: w, machine: m, Rand: rand.New(rand.NewPCG(rng.Uint64(), 0))})
		}
	}
	for range rng.IntN(4) {
		m.lingerers = append(m.lingerers, rng.IntN(len(lingerers)))
	}
	return m
}

func (m *machine) allows(n need) bool {
	switch n {
	case realTime:
		return !m.cfg.Virtual
	case outsiders:
		return !m.cfg.Virtual && !m.cfg.Isolated
	case timeSlices:
		return !m.cfg.Virtual && m.cfg.Quantum != uthread.NoPreemption && m.policy == "RoundRobin"
	}
	return true
}

func (m *machine) String() string {
	var names []string
	for _, j := range m.jobs {
		names = append(names, j.name)
	}
	return fmt.Sprintf("%s, CPUs %d, quantum %v, virtual %t, isolated %t, bound %t, abort %t, lingerers %v, workloads %v",
		m.policy, m.cfg.CPUs, m.cfg.Quantum, m.cfg.Virtual, m.cfg.Isolated, m.cfg.BindCores, m.abort, m.lingerers, names)
}

func (r *round) run(totals counts) {
	debug.SetGCPercent(r.gcPercent)
	var all sync.WaitGroup
	for _, m := range r.machines {
		all.Go(m.run)
	}
	all.Wait()
	for _, m := range r.machines {
		stats := m.runtime.Load().Stats()
		totals["runtimes"]++
		totals["runtimes: "+m.policy]++
		if m.cfg.Virtual {
			totals["runtimes: simulated"]++
		}
		if m.abort {
			totals["runtimes: aborted"]++
		}
		totals["switches"] += stats.Switches
		totals["preemptions"] += stats.Preemptions
		totals["steals"] += stats.Steals
		totals["hand-offs"] += stats.HandOffs
		totals["signals"] += stats.Signals
		for _, j := range m.jobs {
			totals["workload: "+j.name]++
		}
	}
}

func (m *machine) run() {
	rt, err := uthread.Start(m.cfg)
	m.must(err)
	m.runtime.Store(rt)
	idle := m.newPipe()
	defer idle.close()

	var left []*uthread.Thread
	first := rt.Go(func() {
		for _, i := range m.lingerers {
			left = append(left, uthread.Go(func() { lingerers[i](m, idle.r) }, m.lingererOption()))
		}
		var threads []*uthread.Thread
		for _, j := range m.jobs {
			threads = append(threads, j.spawn(j.body))
		}
		m.join(threads...)
	}, uthread.WithName("main"))

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	if m.abort { // only once the workloads are over: a dropped thread would keep its Go locks
		m.join(first)
		cancel()
	}
	if err := rt.Stop(ctx); !m.abort || !errors.Is(err, context.Canceled) {
		m.must(err)
		m.check(!m.abort || len(left) == 0, "Stop did not report the threads that it dropped")
	}
	m.join(first)
	for _, t := range left {
		err := t.Join()
		m.check(errors.Is(err, uthread.ErrStopped), "Join of the dropped %v returned %v", t, err)
	}
}

func (m *machine) lingererOption() uthread.Option {
	if m.abort {
		return uthread.WithName("lingerer")
	}
	return uthread.Daemon()
}

// lingerers never end, and are dropped where they stand. So they use no Go lock.
var lingerers = []func(m *machine, idleFD int){
	func(m *machine, fd int) {
		if !m.cfg.Virtual { // or the clock would jump there
			uthread.Sleep(time.Hour)
		}
		m.must(uthread.WaitReadable(fd))
	},
	func(m *machine, fd int) { m.must(uthread.WaitReadable(fd)) },
	func(m *machine, fd int) {
		if !m.abort || m.allows(outsiders) {
			sync2.NewChan[int](0).Recv()
		}
		m.must(uthread.WaitReadable(fd)) // that would have been a deadlock
	},
	func(m *machine, _ int) {
		for {
			m.checkTree(newTree(5, 1), 5, 1)
			if !m.allows(timeSlices) {
				uthread.Sleep(200 * time.Microsecond)
			}
		}
	},
}

// fail describes the round and ends the process.
func (r *round) fail(err error) {
	if r.failing.Swap(true) {
		time.Sleep(time.Hour) // the first to fail is about to exit
	}
	fmt.Fprintf(os.Stderr, "FAILED: %v\nGC percent %d\n", err, r.gcPercent)
	for _, m := range r.machines {
		fmt.Fprintln(os.Stderr, "runtime:", m)
	}
	_ = pprof.Lookup("goroutine").WriteTo(os.Stderr, 2)
	for i, m := range r.machines {
		if rt := m.runtime.Load(); rt != nil {
			fmt.Fprintf(os.Stderr, "\nthreads of runtime %d, %+v\n", i, rt.Stats())
			_ = rt.Dump(os.Stderr)
		}
	}
	os.Exit(1)
}

func (r *round) check(ok bool, format string, args ...any) {
	if !ok {
		r.fail(fmt.Errorf(format+"\n%s", append(slices.Clone(args), debug.Stack())...))
	}
}

func (r *round) must(err error) { r.check(err == nil, "%w", err) }

func (r *round) join(threads ...*uthread.Thread) {
	for _, t := range threads {
		r.must(t.Join())
	}
}
