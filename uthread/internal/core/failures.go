package core

import (
	"cmp"
	"slices"
)

// A Failure is an error that the program has not seen, such as the panic of a thread that nobody has joined.
// So that it is not lost, the monitor warns of it and the runtime returns it.
type Failure struct {
	Err    error  // a pointer, which no other Failure has
	Thread uint64 // in which it happened
	Order  uint64 // to sort by: a thread's own failure has its ID
	warnAt int64  // on the monitor's clock; 0 until that has seen it
}

// Fail notes a failure.
func (r *Runtime) Fail(f Failure) {
	r.mu.Lock()
	r.failures[f.Err] = &f
	r.mu.Unlock()
}

func (t *Thread) fail(err error) { t.Runtime.Fail(Failure{Err: err, Thread: t.ID, Order: t.ID}) }

// Seen forgets a failure whose error has been returned to the program.
func (r *Runtime) Seen(err error) {
	r.mu.Lock()
	delete(r.failures, err)
	r.mu.Unlock()
}

// Failures returns those that the program has not seen, in order.
func (r *Runtime) Failures() (all []Failure) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.failures) == 0 {
		return nil
	}
	for _, f := range r.failures {
		all = append(all, *f)
	}
	slices.SortFunc(all, func(a, b Failure) int { return cmp.Compare(a.Order, b.Order) })
	return all
}
