package uthread

import (
	"errors"
	"fmt"
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// An Option sets up a new thread. A bad value makes Go panic with the cause.
type Option struct {
	kind     optionKind
	number   int64
	name     string
	periodic *policy.Periodic
	affinity *policy.Affinity
}

type optionKind uint8

const (
	optionNone optionKind = iota
	optionEager
	optionName
	optionDaemon
	optionPriority
	optionNice
	optionEstimate
	optionQuantum
	optionUnpreemptible
	optionPeriod
	optionWeight
	optionAffinity
)

// WithName names the thread in errors, dumps and traces.
func WithName(name string) Option { return Option{kind: optionName, name: name} }

// Daemon makes a thread that the runtime does not wait for. When the last other thread has ended it is
// dropped where it stands: its deferred calls do not run, and the locks it holds stay held.
func Daemon() Option { return Option{kind: optionDaemon} }

// Eager runs the new thread at once, and puts its creator first in line. A tree of threads then runs depth
// first from its root, whether or not they are joined. It is a hint, which only round robin in real time takes.
func Eager() Option { return Option{kind: optionEager} }

// WithPriority sets the priority, which is 0 otherwise. Higher runs first under policy.Priority.
func WithPriority(priority int) Option { return Option{kind: optionPriority, number: int64(priority)} }

// WithNice sets the nice value, from -20 to 20. Higher gets less of the CPU under policy.BSD and, unless the
// thread has a weight, under those that go by weight.
func WithNice(nice int) Option { return Option{kind: optionNice, number: int64(nice)} }

// WithWeight sets the thread's claim on a shared CPU under policy.Lottery, Stride and EEVDF, from 1 to policy.MaxWeight.
// Otherwise that follows from its nice value, and is 1024 at nice 0.
func WithWeight(weight int) Option { return Option{kind: optionWeight, number: int64(weight)} }

// WithAffinity lets the thread run only on the given CPUs of its runtime, which are numbered from 0. With none it may run on any.
// Every built-in policy obeys that. Under one of your own that is neither a policy.Picker nor a policy.Partitioner, the thread
// never runs, and Join returns the reason. A search, which has one CPU, ignores it.
func WithAffinity(cpus ...int) Option {
	return Option{kind: optionAffinity, affinity: new(policy.OnCPUs(cpus...))}
}

// WithEstimate tells policy.SRPT how much CPU time the thread needs in all.
func WithEstimate(d time.Duration) Option { return Option{kind: optionEstimate, number: int64(d)} }

// WithQuantum gives the thread a time slice of its own, which may be NoPreemption.
func WithQuantum(d time.Duration) Option { return Option{kind: optionQuantum, number: int64(d)} }

// Unpreemptible makes a thread that keeps its CPU until it blocks, yields or ends, whoever outranks it.
func Unpreemptible() Option { return Option{kind: optionUnpreemptible} }

// WithPeriod makes a periodic thread, whose first job is released at once. The thread ends each job with
// [NextPeriod]. If the policy refuses it, it never runs, and Join returns the reason.
func WithPeriod(p policy.Periodic) Option { return Option{kind: optionPeriod, periodic: &p} }

// setUp checks a thread that has not been started, applies its options, and reports whether it is Eager.
func setUp(t *core.Thread, options []Option) (eager bool) {
	if t.Func == nil {
		panic(errors.New("uthread: Go with a nil function"))
	}
	for i := range options {
		switch o := &options[i]; o.kind {
		case optionNone:
		case optionEager:
			eager = true
		default:
			if err := o.check(t.Runtime); err != nil {
				panic(fmt.Errorf("uthread: bad option: %w", err))
			}
			o.set(t)
		}
	}
	return eager
}

func (o *Option) check(r *core.Runtime) error {
	switch o.kind {
	case optionNice:
		if o.number < -20 || o.number > 20 {
			return fmt.Errorf("a nice value of %d is not from -20 to 20", o.number)
		}
	case optionWeight:
		if o.number < 1 || o.number > policy.MaxWeight {
			return fmt.Errorf("a weight of %d is not from 1 to %d", o.number, policy.MaxWeight)
		}
	case optionAffinity:
		if cpus := o.affinity.CPUs(); len(cpus) > 0 && cpus[len(cpus)-1] >= r.Config.CPUs && !r.Borrowed() {
			return fmt.Errorf("an affinity names CPU %d, but the runtime's are numbered from 0 to %d", cpus[len(cpus)-1], r.Config.CPUs-1)
		}
	case optionEstimate:
		if o.number < 0 {
			return fmt.Errorf("an estimate of %v is negative", time.Duration(o.number))
		}
	case optionQuantum:
		return checkQuantum(time.Duration(o.number), r.Virtual != nil)
	case optionPeriod:
		if p := filled(*o.periodic); p.Budget <= 0 || p.Budget > p.Deadline || p.Deadline > p.Period {
			return fmt.Errorf("a periodic thread needs 0 < Budget <= Deadline <= Period, not %v, %v and %v", p.Budget, p.Deadline, p.Period)
		}
	}
	return nil
}

func filled(p policy.Periodic) policy.Periodic {
	if p.Deadline == 0 {
		p.Deadline = p.Period
	}
	return p
}

func (o *Option) set(t *core.Thread) {
	x := t.OwnExtra()
	switch o.kind {
	case optionName:
		x.Name = o.name
	case optionDaemon:
		t.MakeDaemon()
	case optionPriority:
		x.Priority = int(o.number)
	case optionNice:
		x.Nice = int32(o.number)
	case optionWeight:
		x.Weight = int32(o.number)
	case optionAffinity:
		x.Affinity = policy.Affinity{}
		if n := len(o.affinity.CPUs()); 0 < n && n < t.Runtime.Config.CPUs {
			x.Affinity, t.ViaHome = *o.affinity, true
		}
	case optionEstimate:
		x.Estimate = time.Duration(o.number)
	case optionQuantum:
		x.Quantum, t.ViaHome = time.Duration(o.number), true
	case optionUnpreemptible:
		x.Unpreemptible, t.ViaHome = o.number == 0, true
	case optionPeriod:
		x.Periodic = new(filled(*o.periodic))
	}
}

// SetPriority changes t's priority, at once. Like the other setters it may be called from anywhere, and
// may switch threads.
func (t *Thread) SetPriority(priority int) { t.change(WithPriority(priority)) }

// SetNice changes t's nice value. It panics unless that is from -20 to 20.
func (t *Thread) SetNice(nice int) { t.change(WithNice(nice)) }

// SetQuantum changes t's time slice, from its next one at the latest. 0 returns it to the runtime's.
func (t *Thread) SetQuantum(d time.Duration) { t.change(WithQuantum(d)) }

// SetPreemptible says whether t may lose its CPU against its will.
func (t *Thread) SetPreemptible(preemptible bool) {
	o := Unpreemptible()
	if preemptible {
		o.number = 1
	}
	t.change(o)
}

func (t *Thread) change(o Option) {
	if err := o.check(t.core.Runtime); err != nil {
		panic(fmt.Errorf("uthread: bad setting: %w", err))
	}
	t.core.Change(func() { o.set(&t.core) })
}

// Priority returns the priority that t runs at: its own, or a higher one that it inherits through a Mutex.
func (t *Thread) Priority() int {
	defer tick.Enter().Leave()
	if rank := t.core.Rank(); rank != nil {
		if priority := rank.Priority(); t.core.Rank() == rank { // or else t has ended, and that may be another's
			return priority
		}
	}
	return t.core.Extra().Priority
}
