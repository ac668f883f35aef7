package uthread

// A Future is the result of a function that runs in another thread.
type Future[T any] struct {
	thread *Thread
	value  T
	err    error
}

// Async is Go for a function with a result. It panics outside a thread.
func Async[T any](fn func() (T, error), opts ...Option) *Future[T] {
	mustBeThread("Async")
	f := new(Future[T])
	f.thread = Go(func() { f.value, f.err = fn() }, opts...)
	return f
}

// Get blocks until the function has ended, and returns its result. A panic comes back as a *PanicError.
func (f *Future[T]) Get() (value T, err error) {
	if err = f.thread.Join(); err != nil {
		return value, err
	}
	return f.value, f.err
}
