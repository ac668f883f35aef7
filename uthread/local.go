package uthread

import "github.com/weft/weft/uthread/internal/core"

// A Local is a variable of which each thread has its own copy, at first the zero value. The copies are dropped
// as their threads end. Its methods panic outside a thread. It must not be copied after first use.
type Local[T any] struct {
	_   noCopy
	key core.LocalKey
}

// Get returns the calling thread's value.
func (l *Local[T]) Get() (value T) {
	if p, ok := core.MustBeThread("Local.Get").Local(&l.key).(*T); ok {
		value = *p
	}
	return value
}

// Set changes the calling thread's value.
func (l *Local[T]) Set(value T) {
	t := core.MustBeThread("Local.Set")
	p, ok := t.Local(&l.key).(*T)
	if !ok {
		p = new(T)
		t.AddLocal(&l.key, p)
	}
	*p = value
}

// noCopy makes go vet report a copy.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}
