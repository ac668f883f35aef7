package wait

import (
	"context"
	"time"
)

// A watch is registered on another goroutine, perhaps after its operation has returned. The program's own context must not be
// called then: it may block, or have been reused. Most get their channel from one that package context made, and that will do.

// sourceOf returns the context of package context's own that done belongs to, or nil.
func sourceOf(ctx context.Context, done <-chan struct{}) context.Context {
	if source, ok := ctx.Value(sourceKey).(context.Context); ok && source.Done() == done {
		return source
	}
	return nil
}

// sourceKey is the key for which such a context gives itself as the value. context.Cause asks for it.
var sourceKey = func() (key any) {
	_ = context.Cause(bareContext{asked: &key})
	return key
}()

// A bareContext stands in for a context that has no source. To watch it, package context starts a goroutine.
type bareContext struct {
	done  <-chan struct{}
	asked *any // if not nil, it is given the key of each call of Value
}

func (bareContext) Deadline() (time.Time, bool) { return time.Time{}, false }
func (c bareContext) Done() <-chan struct{}     { return c.done }

func (c bareContext) Err() error {
	if c.done == nil || Closed(c.done) {
		return context.Canceled
	}
	return nil
}

func (c bareContext) Value(key any) any {
	if c.asked != nil {
		*c.asked = key
	}
	return nil
}
