package uthread

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread/internal/core"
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
	// SwitchCost is the simulated time that a CPU spends each time it is given a thread, before that runs and its slice
	// begins. MigrationCost is added if the thread last ran on another CPU. They count as the thread's waiting time.
	SwitchCost, MigrationCost time.Duration

	// Isolated promises that no goroutine, and no other runtime, will wake these threads. The runtime can
	// then report ErrDeadlock when all of them are blocked with no timer, context or Blocking call pending.
	Isolated bool
	// BindCores ties each CPU to one core of those that the process may use, in order, wrapping round.
	// A child process that a thread starts inherits that one core.
	BindCores bool
	// MaxSpares limits the carriers that may be blocked in the Go runtime or the kernel, or tied to a
	// thread by runtime.LockOSThread. 0 means 2,000. See ErrCarrierLimit.
	MaxSpares int
	// Tracer receives scheduling events and, if it is a NoteTracer, notes. See package trace.
	Tracer Tracer
	// Warn is told of trouble that does not stop the runtime, such as a masked thread that seems stuck.
	// It is called on a goroutine of its own. nil prints to standard error.
	Warn func(error)
}

// NoPreemption, as a quantum, lets a thread run until it blocks, yields or is outranked.
const NoPreemption time.Duration = core.NoPreemption

const (
	defaultQuantum   = time.Millisecond
	defaultMaxSpares = 2000
	maxCPUs          = policy.MaxCPUs
)

var (
	// ErrDeadlock matches the report of threads that can never go on.
	ErrDeadlock = core.ErrDeadlock
	// ErrStopped is what Join returns for a thread that its runtime stopped without finishing.
	ErrStopped = core.ErrStopped
	// ErrCarrierLimit stops a runtime that has needed a spare carrier, beyond Config.MaxSpares, for two seconds.
	ErrCarrierLimit = core.ErrCarrierLimit
	// ErrNotInThread matches the panic of a function that only a thread may call.
	ErrNotInThread = core.ErrNotInThread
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
	case min(cfg.SwitchCost, cfg.MigrationCost) < 0:
		return cfg, fmt.Errorf("uthread: Config.SwitchCost is %v and MigrationCost %v; they must not be negative", cfg.SwitchCost, cfg.MigrationCost)
	case !cfg.Virtual && max(cfg.SwitchCost, cfg.MigrationCost) > 0:
		return cfg, errors.New("uthread: Config.SwitchCost and MigrationCost need Config.Virtual; in real time the machine sets those costs")
	case cfg.Virtual && cfg.BindCores:
		return cfg, errors.New("uthread: Config.BindCores cannot bind the simulated CPUs of Config.Virtual")
	}
	if err := checkQuantum(cfg.Quantum, cfg.Virtual); err != nil {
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

func checkQuantum(q time.Duration, virtual bool) error {
	switch {
	case q == 0 || q == NoPreemption:
	case q < 0:
		return fmt.Errorf("a quantum of %v is negative, and not NoPreemption", q)
	case q < timer.MinPeriod && !virtual:
		return fmt.Errorf("a quantum of %v is below the minimum of %v", q, timer.MinPeriod)
	}
	return nil
}
