package sync2_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func TestMain(m *testing.M) {
	// The property tests are repeatable unless the command line gives another seed; 0 is a random one.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

var (
	oneCPU    = uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption}
	simulated = uthread.Config{CPUs: 1, Virtual: true}
)

// A crew is one way to run the workers of a test.
type crew struct {
	name string
	cfg  uthread.Config
	kind crewKind
}

type crewKind int

const (
	threads crewKind = iota
	goroutines
	mixed // the threads of two runtimes, and goroutines
)

func crews() (all []crew) {
	for _, cfg := range rig.Configs() {
		all = append(all, crew{name: rig.Name(cfg), cfg: cfg})
	}
	for _, cpus := range []int{1, 3} {
		cfg := uthread.Config{CPUs: cpus, Quantum: 50 * time.Microsecond, Virtual: true}
		all = append(all, crew{name: fmt.Sprintf("virtual,cpus=%d", cpus), cfg: cfg})
	}
	return append(all,
		crew{name: "goroutines", kind: goroutines},
		crew{name: "mixed", kind: mixed, cfg: uthread.Config{CPUs: 1, Quantum: 200 * time.Microsecond}})
}

func eachCrew(t *testing.T, test func(*testing.T, crew)) {
	t.Helper()
	for _, c := range crews() {
		t.Run(c.name, func(t *testing.T) { test(t, c) })
	}
}

// run has n workers call work, and waits for them. What the test did before and does after is ordered with them.
func (c crew) run(t *testing.T, n int, work func(id int)) {
	t.Helper()
	var group sync.WaitGroup
	defer func() {
		if !t.Failed() {
			group.Wait()
		}
	}()
	switch c.kind {
	case threads:
		rig.Run(t, c.cfg, func() { rig.Team(t, n, work) })
	case goroutines:
		for id := range n {
			group.Go(func() { work(id) })
		}
	case mixed:
		other, err := uthread.Start(uthread.Config{CPUs: 2})
		require.NoError(t, err)
		rig.Run(t, c.cfg, func() {
			for id := range n {
				start := [...]func(func()){func(f func()) { uthread.Go(f) }, group.Go, func(f func()) { other.Go(f) }}[id%3]
				start(func() { work(id) })
			}
			assert.NoError(t, other.Stop(context.Background()))
		})
	}
}

// play runs one worker for each role.
func (c crew) play(t *testing.T, roles ...func()) {
	t.Helper()
	c.run(t, len(roles), func(id int) { roles[id]() })
}

// rounds returns how many times to repeat a hand-off, given the number for one CPU, where it is cheapest.
func (c crew) rounds(n int) int {
	switch {
	case c.kind != threads:
		n /= 100
	case c.cfg.Virtual || c.cfg.CPUs > 1:
		n /= 10
	}
	return rig.Scale(n)
}

// dawdle gives the other workers a chance to run.
func (c crew) dawdle() {
	if c.cfg.Virtual {
		uthread.Work(3 * time.Microsecond)
	}
	wait.Yield()
}

// awaitQueued returns once exactly n wait in line.
func awaitQueued(t *testing.T, line sync2.Line, n int) {
	t.Helper()
	rig.Await(t, fmt.Sprint(n, " are queued"), func() bool { return line.Queued() == n })
}

// count returns 1 to n.
func count(n int) (all []int) {
	for i := range n {
		all = append(all, i+1)
	}
	return all
}

func cancelled() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}
