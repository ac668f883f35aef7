package uthread

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread/policy"
)

// Config sets up a runtime. The zero value is usable.
type Config struct {
	// CPUs is how many threads may run at once. 0 means runtime.GOMAXPROCS.
	CPUs int
	// Quantum is the time slice. 0 means 1 ms. In real time it must be at least 50 µs, or NoPreemption.
	Quantum time.Duration
	// Policy decides who runs next. nil means policy.RoundRobin().
	Policy policy.Policy
	// Virtual runs the threads on a simulated clock, which only Work and Sleep move. Runs are exact and
	// repeatable, and use no signals. It implies Isolated.
	Virtual bool

	// Isolated promises that no goroutine, and no other runtime, will wake these threads. The runtime can
	// then report ErrDeadlock when all of them are blocked with no timer, context or Blocking call pending.
	Isolated bool
	// BindCores ties each CPU to one core of those that the process may use, in order, wrapping round.
	// A child process that a thread starts inherits that one core.
	BindCores bool
	// MaxSpares limits the carriers that may be blocked in the Go runtime or the kernel, or tied to a
	// thread by runtime.LockOSThread. 0 means 2,000. See ErrCarrierLimit.
	MaxSpares int
	// Tracer receives scheduling events. See package trace.
	Tracer Tracer
	// Warn is told of trouble that does not stop the runtime, such as a masked thread that seems stuck.
	// It is called on a goroutine of its own. nil prints to standard error.
	Warn func(error)
}

// NoPreemption, as a quantum, lets a thread run until it blocks, yields or is outranked.
const NoPreemption time.Duration = -1

const (
	defaultQuantum   = time.Millisecond
	defaultMaxSpares = 2000
	maxCPUs          = 4096
	// maxCarriers keeps all runtimes together clear of the 10,000 OS threads at which Go ends the program.
	maxCarriers = 8000
)

var (
	// ErrDeadlock matches the report of threads that can never go on.
	ErrDeadlock = errors.New("uthread: deadlock")
	// ErrStopped is what Join returns for a thread that its runtime stopped without finishing.
	ErrStopped = errors.New("uthread: the runtime has stopped")
	// ErrCarrierLimit stops a runtime that has needed a spare carrier, beyond Config.MaxSpares, for two seconds.
	ErrCarrierLimit = errors.New("uthread: out of spare carriers")
	// ErrNotInThread matches the panic of a function that only a thread may call.
	ErrNotInThread = errors.New("called outside a thread")
	// ErrTimeout is returned by a wait whose time ran out.
	ErrTimeout = wait.ErrTimeout
)

// withDefaults checks cfg and fills in its zero values.
func (cfg Config) withDefaults() (Config, error) {
	switch {
	case cfg.CPUs < 0 || cfg.CPUs > maxCPUs:
		return cfg, fmt.Errorf("uthread: Config.CPUs is %d; it must be from 1 to %d, or 0 for GOMAXPROCS", cfg.CPUs, maxCPUs)
	case cfg.MaxSpares < 0:
		return cfg, fmt.Errorf("uthread: Config.MaxSpares is %d; it must not be negative", cfg.MaxSpares)
	case cfg.Virtual && cfg.BindCores:
		return cfg, errors.New("uthread: Config.BindCores cannot bind the simulated CPUs of Config.Virtual")
	}
	if err := cfg.checkQuantum(cfg.Quantum); err != nil {
		return cfg, fmt.Errorf("uthread: Config.Quantum: %w", err)
	}
	if cfg.CPUs == 0 {
		cfg.CPUs = runtime.GOMAXPROCS(0)
	}
	if cfg.Quantum == 0 {
		cfg.Quantum = defaultQuantum
	}
	if cfg.Policy == nil {
		cfg.Policy = policy.RoundRobin()
	}
	if cfg.MaxSpares == 0 {
		cfg.MaxSpares = defaultMaxSpares
	}
	if cfg.Warn == nil {
		cfg.Warn = func(err error) { fmt.Fprintln(os.Stderr, "warning:", err) }
	}
	cfg.Isolated = cfg.Isolated || cfg.Virtual
	return cfg, nil
}

func (cfg Config) checkQuantum(q time.Duration) error {
	switch {
	case q == 0 || q == NoPreemption:
	case q < 0:
		return fmt.Errorf("a quantum of %v is negative, and not NoPreemption", q)
	case q < timer.MinPeriod && !cfg.Virtual:
		return fmt.Errorf("a quantum of %v is below the minimum of %v", q, timer.MinPeriod)
	}
	return nil
}

// slice turns a quantum into the form that policies use.
func slice(quantum time.Duration) time.Duration {
	if quantum == NoPreemption {
		return policy.Forever
	}
	return quantum
}

// allowedCores lists the cores that the process may run on.
func allowedCores() ([]int, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(os.Getpid(), &set); err != nil {
		return nil, fmt.Errorf("uthread: Config.BindCores: sched_getaffinity: %w", err)
	}
	var cores []int
	for core := 0; len(cores) < set.Count(); core++ {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores, nil
}
