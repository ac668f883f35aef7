package uthread

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"time"
	"unsafe"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/internal/engine/realtime"
	"github.com/weft/weft/uthread/internal/engine/simulation"
	"github.com/weft/weft/uthread/internal/engine/stealing"
	"github.com/weft/weft/uthread/internal/inspect"
	"github.com/weft/weft/uthread/policy"
)

// A Runtime is a set of CPUs and the threads that run on them. Any number can exist at once.
type Runtime struct{ core core.Runtime }

// runtimeOf is valid because a Runtime is a core.Runtime and nothing more. It maps nil to nil.
//
//go:nocheckptr
func runtimeOf(r *core.Runtime) *Runtime { return (*Runtime)(unsafe.Pointer(r)) }

var errNotStarted = errors.New("uthread: use of a Runtime that was not made by Start")

// Run starts a runtime, runs main in its first thread, and returns when every thread but the daemons has
// ended. The error joins the panics that nobody joined, and whatever stopped the runtime early, such as
// ErrDeadlock.
func Run(cfg Config, main func()) error {
	if main == nil {
		return errors.New("uthread: Run with a nil function")
	}
	r, err := Start(cfg)
	if err != nil {
		return err
	}
	r.Go(main, WithName("main"))
	return r.Stop(context.Background())
}

// Start starts a runtime with no threads. It uses no CPU time while it has nothing to run.
// Call Stop to free it.
func Start(cfg Config) (*Runtime, error) {
	if t := core.Current(); t != nil && t.Runtime.Borrowed() {
		// An error might be ignored, and the search would then pass without having run anything.
		panic(errors.New("uthread: Run or Start inside a search; the searched program is already in a thread"))
	}
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	engine, err := engineFor(cfg)
	if err != nil {
		return nil, err
	}
	notes, noted := cfg.Tracer.(NoteTracer)
	r, err := core.New(core.Config{CPUs: cfg.CPUs, Quantum: cfg.Quantum, MaxSpares: cfg.MaxSpares, Isolated: cfg.Isolated,
		BindCores: cfg.BindCores, Traced: cfg.Tracer != nil, Noted: noted, SwitchCost: cfg.SwitchCost, MigrationCost: cfg.MigrationCost},
		engine, &observer{tracer: cfg.Tracer, notes: notes, warn: cfg.Warn})
	if err == nil {
		Blocking(func() { err = r.Launch() })
	}
	if err != nil {
		return nil, err
	}
	return runtimeOf(r), nil
}

// engineFor chooses what will schedule a runtime's threads. Round robin in real time has an engine of its own, which is faster
// than asking the policy. The fourth engine, search, is started by package explore.
func engineFor(cfg Config) (core.Engine, error) {
	if !cfg.Virtual && reflect.TypeOf(cfg.Policy) == reflect.TypeOf(policy.RoundRobin()) {
		return stealing.New(), nil
	}
	switch dispatchers, err := dispatch.New(cfg.Policy, policy.Machine{CPUs: cfg.CPUs, Quantum: core.Slice(cfg.Quantum)}); {
	case err != nil:
		return nil, err
	case cfg.Virtual:
		return simulation.New(dispatchers), nil
	default:
		return realtime.New(dispatchers), nil
	}
}

// Go starts fn in a new thread of r, from any thread or goroutine. After Stop has been called only r's own
// threads may do so; for anyone else the thread never runs, and joining it returns ErrStopped.
func (r *Runtime) Go(fn func(), opts ...Option) *Thread {
	if r.runsCaller() {
		return Go(fn, opts...)
	}
	if r.core.Engine == nil {
		panic(errNotStarted)
	}
	t := r.core.NewThread(fn)
	setUp(t, opts)
	r.core.Inject(t)
	return threadOf(t)
}

func (r *Runtime) runsCaller() bool {
	t := core.Current()
	return t != nil && t.Runtime == &r.core
}

// stopGrace is how long Stop waits, after its context is done, for running threads to be stopped.
const stopGrace = 100 * time.Millisecond

// Stop waits for every thread but the daemons to end, frees the runtime, and returns what Run would.
//
// If ctx is done first, the remaining threads are dropped where they stand, as daemons are, and the error
// matches the context's. A thread that is masked, or blocked in Go or the kernel, cannot be stopped there: it
// goes on until it next calls weft or takes a tick. Stop may be called again, but not from r's own threads.
func (r *Runtime) Stop(ctx context.Context) (err error) {
	if r.core.Engine == nil {
		return errNotStarted
	}
	if r.runsCaller() {
		return errors.New("uthread: Stop in " + Self().String() + " would wait for that thread itself")
	}
	r.core.Close()
	Blocking(func() {
		select {
		case <-r.core.Done():
			return
		case <-ctx.Done():
		}
		r.core.Abort(fmt.Errorf("uthread: Stop dropped the threads that had not ended: %w", ctx.Err()))
		grace := time.NewTimer(stopGrace)
		defer grace.Stop()
		select {
		case <-r.core.Done():
		case <-grace.C:
		}
	})
	return r.core.Result()
}

// Threads returns r's live threads, in order of ID.
func (r *Runtime) Threads() []*Thread {
	all := inspect.Threads(&r.core)
	threads := make([]*Thread, len(all))
	for i, t := range all {
		threads[i] = threadOf(t)
	}
	return threads
}

// Dump writes each live thread of r with its state, what it waits for, and its stack. It may be called from
// anywhere. The stacks of running threads are taken a moment later than the rest.
func (r *Runtime) Dump(w io.Writer) error {
	_, err := io.WriteString(w, inspect.Dump(&r.core))
	return err
}
