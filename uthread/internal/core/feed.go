package core

import (
	"reflect"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A feed starts threads at set times. A thread that did so would itself be scheduled, and a goroutine would be late, or outside
// simulated time. So the scheduler does it, as one of its Duties. In real time CPU 0 keeps the time. A Virtual engine does that
// itself, with FeedAt and CallFeed.
type feed struct {
	rt         *Runtime
	source     func(now time.Duration) (next time.Duration)
	open       atomic.Bool
	standing   bool         // see Alarm
	restsUntil atomic.Int64 // a standing feed is not due before this
	lead       atomic.Int64 // Never, less the time at which source is due; so 0 while it is not waiting
}

// RuntimeOf returns the Runtime that a *uthread.Runtime is.
func RuntimeOf(r any) *Runtime { return (*Runtime)(reflect.ValueOf(r).UnsafePointer()) }

// ThreadOf does the same for a *uthread.Thread.
func ThreadOf(t any) *Thread { return (*Thread)(reflect.ValueOf(t).UnsafePointer()) }

// Feed has source called at once, and then at each time that it returns, until that is policy.Forever. It is called in the
// scheduler, on a goroutine, and may Inject threads. The runtime waits for it. Feed is for the program, once, before Close.
func (r *Runtime) Feed(source func(now time.Duration) (next time.Duration)) {
	defer tick.Enter().Leave()
	r.live.Add(1)
	r.AddExternal(1) // or a simulation that looked just before this call, and again after Close, would see a deadlock
	r.feed.source = source
	r.feed.open.Store(true)
	r.FeedBy(r.Engine.Now())
}

// Alarm makes source a feed that never ends, and that is first called when FeedBy says. It may be called again before it has returned.
// r is never closed.
func (r *Runtime) Alarm(source func(now time.Duration) (next time.Duration)) {
	r.feed.source, r.feed.standing = source, true
}

// FeedBy has the feed called by a time on the engine's clock, or as soon after that as it has rested.
func (r *Runtime) FeedBy(due int64) {
	due = max(due, r.feed.restsUntil.Load())
	for lead := &r.feed.lead; ; {
		if old := lead.Load(); old >= wait.Never-due {
			return
		} else if lead.CompareAndSwap(old, wait.Never-due) {
			break
		}
	}
	first := r.CPUs[0]
	if first.Ring(); r.Virtual == nil {
		first.Interrupt()
	}
}

// FeedAt returns when the feed is due, or wait.Never.
func (r *Runtime) FeedAt() int64 { return wait.Never - r.feed.lead.Load() }

// CallFeed makes the feed a duty, if it is due.
func (r *Runtime) CallFeed(now int64) {
	if r.FeedAt() <= now && r.feed.lead.Swap(0) != 0 {
		r.Duties.Add(&r.feed)
	}
}

// feedAt is FeedAt for the CPU that keeps the time.
func (c *CPU) feedAt() int64 {
	if c.Index != 0 || c.rt.Virtual != nil {
		return wait.Never
	}
	return c.rt.FeedAt()
}

// A standing feed rests for as long as it has run, within limits. That leaves CPU 0 some time for threads, however many timers there are.
const (
	leastRest = 100 * time.Microsecond
	mostRest  = 10 * time.Millisecond
)

func (f *feed) Discharge(tick.Section) {
	r := f.rt
	began := r.Engine.Now()
	due := wait.Later(r.Epoch, f.source(r.Since(began)))
	if f.standing && r.Virtual == nil {
		now := r.Engine.Now()
		f.restsUntil.Store(now + min(max(now-began, int64(leastRest)), int64(mostRest)))
	}
	if due != wait.Never || f.standing {
		r.FeedBy(due)
		return
	}
	f.open.Store(false)
	r.AddExternal(-1)
	r.Release(1)
}
