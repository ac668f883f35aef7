package wait

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// ErrTimeout is the one timeout error of uthread and sync2.
var ErrTimeout = errors.New("weft: timed out")

// Never is a deadline that does not come.
const Never = math.MaxInt64

// Later returns the time d after now, or Never if that is too far off.
func Later(now int64, d time.Duration) int64 {
	if int64(d) > Never-now {
		return Never
	}
	return now + int64(d)
}

// A Limit bounds the waits of one operation, by a deadline or by a context. The zero Limit has passed.
type Limit struct {
	Deadline int64 // on the caller's clock, or Never

	done   <-chan struct{} // nil unless there is a context that can be cancelled
	source context.Context // see sourceOf
	watch  *watch          // nil until a thread waits in real time
}

// Now reads the caller's clock, which is simulated in a simulated thread.
//
//go:norace
func Now() int64 {
	if t := ThreadOf(tick.Current()); t != nil && t.Simulated {
		return scheduler.Now(t)
	}
	return gort.Nanotime()
}

// Timeout returns a limit of d from now.
func Timeout(d time.Duration) Limit { return Limit{Deadline: Later(Now(), max(d, 0))} }

// Each operation that may wait is written once, to take a Limit and report whether it finished. These make its timed and
// cancellable forms. Call them outside any Section.

// WithTimeout reports whether operation finished within d.
func WithTimeout(d time.Duration, operation func(*Limit) bool) bool {
	limit := Timeout(d)
	return operation(limit.Unescaped())
}

// WithContext returns the context's error if it was done before operation finished.
func WithContext(ctx context.Context, operation func(*Limit) bool) error {
	limit := Limit{Deadline: Never, done: ctx.Done()}
	switch t := ThreadOf(tick.Current()); {
	case limit.done == nil:
	case t == nil:
		limit.watch = newRegisteredWatch(ctx, limit.done)
	default:
		limit.source = sourceOf(ctx, limit.done)
	}
	defer func() {
		if limit.watch != nil {
			limit.watch.end()
		}
	}()
	if operation(limit.Unescaped()) {
		return nil
	}
	return ctx.Err()
}

// Done returns the channel of l's context. It is nil if there is none that can be cancelled.
func (l *Limit) Done() <-chan struct{} { return l.done }

// passed reports whether the limit has been reached.
func (l *Limit) passed() bool {
	return l.Deadline == 0 || l.done != nil && Closed(l.done) || l.Deadline != Never && Now() >= l.Deadline
}

// Closed reports whether a context's channel is closed.
func Closed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
