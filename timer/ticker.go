package timer

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	_ "github.com/weft/weft" // the context switch
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// MinPeriod is the shortest period or quantum. Below it the signals would leave little time for work.
const MinPeriod = 50 * time.Microsecond

// A Ticker interrupts the coroutines that one goroutine resumes.
type Ticker struct {
	line    tick.Line
	handler func()
	next    *frame       // where the next handler will run
	due     atomic.Int64 // when the period ends
	stopped bool
	done    chan struct{} // closed by Stop
}

// tickers lists the tickers that are running. It is replaced, never changed.
var (
	tickers     atomic.Pointer[[]*Ticker]
	tickersLock gort.Lock
)

// Start locks the calling goroutine to its OS thread, and has handler called every period inside
// whichever coroutine the goroutine is running, between two of its instructions.
//
// The handler runs masked, and may switch contexts: with weft.Suspend as the handler, Resume returns
// at the end of each period. The goroutine's own code is never interrupted; a tick that falls there,
// in a masked section or in a callback from C, waits. The next period starts when the handler is called.
// If a thread or another coroutine resumes a handler that has suspended, the rest of it is masked only if that one is.
func Start(period time.Duration, handler func()) (*Ticker, error) {
	switch {
	case period < MinPeriod:
		return nil, fmt.Errorf("timer: a period of %v is below the minimum of %v", period, MinPeriod)
	case handler == nil:
		return nil, errors.New("timer: Start with a nil handler")
	case tick.Current() != nil:
		return nil, errors.New("timer: Start inside a thread or coroutine; call it on the goroutine that resumes them")
	}
	if err := tick.Bind(); err != nil {
		return nil, err
	}
	defer tick.Enter().Leave()
	if ownTicker() != nil {
		return nil, errors.New("timer: this goroutine already has a Ticker")
	}
	t := &Ticker{handler: handler, done: make(chan struct{})}
	t.line.Period = period
	t.line.Attach()
	err := t.line.Listen()
	if err == nil {
		err = t.line.CreateTimer()
	}
	if err != nil {
		t.line.Close()
		t.line.Detach()
		return nil, fmt.Errorf("timer: %w", err)
	}
	t.reload()
	changeTickers(t)
	t.restart()
	race.Go(t.watch)
	return t, nil
}

// Stop ends the ticks and unlocks the goroutine from its OS thread. Coroutines that a handler suspended
// can still be resumed. It must be called on the goroutine that called Start, or in a coroutine that the
// goroutine is running. Stopping twice does nothing.
func (t *Ticker) Stop() {
	defer tick.Enter().Leave()
	if t.stopped {
		return
	}
	if t.handler == nil {
		panic("timer: Stop of a Ticker that was not made by Start")
	}
	if !t.line.IsCaller() {
		panic("timer: Stop on a goroutine other than the one that called Start")
	}
	t.line.Close() // a signal in flight must find this thread, not whichever frees t
	t.stopped = true
	close(t.done)
	changeTickers(nil)
	t.line.Detach()
}

// changeTickers lists a new ticker, if there is one, and frees those that are stopped or whose goroutines have ended.
func changeTickers(added *Ticker) {
	tickersLock.Lock()
	defer tickersLock.Unlock()
	var all []*Ticker
	if old := tickers.Load(); old != nil {
		all = slices.Clone(*old)
	}
	all = slices.DeleteFunc(all, func(t *Ticker) bool {
		if !t.stopped && !t.line.Orphaned() {
			return false
		}
		t.stopped = true
		t.line.Close()
		t.next.retire()
		return true
	})
	freeFrames()
	if added != nil {
		all = append(all, added)
	}
	tickers.Store(&all)
	if len(all) > 0 {
		tick.ServeCoroutines(server{})
	} else {
		tick.ServeCoroutines(nil)
	}
}

// watchPeriod bounds how long ticks stay lost.
const watchPeriod = 5 * time.Millisecond

// watch does for t what a runtime's monitor does for its carriers: it takes back the signal and the collector's hook,
// and makes up for lost ticks.
func (t *Ticker) watch() {
	pass := time.Tick(watchPeriod)
	defer tick.Enter().Leave()
	for !t.line.Orphaned() {
		select {
		case <-t.done:
			return
		case <-pass:
		}
		gort.KeepHook()
		_ = tick.KeepHandler() // if a sandbox has come to refuse that, it refuses whoever would replace the handler too
		t.line.Remind(t.due.Load() < gort.Nanotime())
	}
	changeTickers(nil)
}

// ownTicker returns the calling goroutine's ticker, or nil.
func ownTicker() *Ticker {
	if all := tickers.Load(); all != nil {
		for _, t := range *all {
			if t.line.IsCaller() {
				return t
			}
		}
	}
	return nil
}

// restart begins a new period.
func (t *Ticker) restart() {
	t.line.Served(0)
	t.due.Store(wait.Later(gort.Nanotime(), t.line.Period))
	t.line.Arm(t.line.Period)
}

// take serves the pending tick for the running coroutine c, and returns the handler to call. Inside a callback from C
// it returns nil, and the tick waits for another period: a dispatcher could not resume such coroutines in any order.
func (t *Ticker) take(c *tick.Control) func() {
	if t.restart(); c.InCallback() {
		return nil
	}
	return t.handler
}

// server delivers the ticks that had to wait for a Restore.
type server struct{}

func (server) Masked(*tick.Control) {}

func (server) Ticked(c *tick.Control) {
	s := tick.Enter()
	var handler func()
	// If a handler has suspended the caller since it unmasked c, it may now obey a resumer that is masked.
	if t := ownTicker(); t != nil && s.Control == c && t.line.Attention.Load()&tick.Pending != 0 {
		if c.InInnerCoroutine() { // a Suspend here would stop the inner one, so leave it to a signal, which runs the handler as part of c
			t.line.Arm(MinPeriod)
		} else {
			handler = t.take(c)
		}
	}
	s.LeaveQuietly()
	if handler != nil {
		handler()
	}
}
