package explore

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// A monitor reports on a search from a timer, so the search itself never reads the real clock.
type monitor struct {
	beats     uint32 // written by the search alone, with StoreRelease
	runs      atomic.Int64
	shrinking atomic.Bool

	mu      sync.Mutex // guards the rest, and the writer
	opts    Options
	session *search.Session
	timer   *time.Timer // nil once stopped
	started time.Time
	seen    uint32 // beats, at the last look
	warned  bool   // of the present silence
}

func startMonitor(opts Options, session *search.Session) *monitor {
	m := &monitor{opts: opts, session: session, started: time.Now()}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer = time.AfterFunc(opts.ProgressEvery, m.look)
	return m
}

// stop returns when m has written its last.
func (m *monitor) stop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer.Stop()
	m.timer = nil
}

// beat shows that the search is alive.
func (m *monitor) beat() {
	race.Hide()
	fence.StoreRelease(&m.beats, m.beats+1)
	race.Show()
}

func (m *monitor) say(format string, args ...any) {
	m.mu.Lock()
	defer m.mu.Unlock()
	fmt.Fprintf(m.opts.Progress, format+"\n", args...)
}

func (m *monitor) look() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.timer == nil {
		return
	}
	defer m.timer.Reset(m.opts.ProgressEvery)
	beats, runs, elapsed := atomic.LoadUint32(&m.beats), m.runs.Load(), time.Since(m.started)
	switch out := m.opts.Progress; {
	case beats == m.seen && m.warned:
	case beats == m.seen:
		fmt.Fprintf(out, "explore: warning: run %d has made no step for %v. A search switches threads only in weft's "+
			"operations, so a thread\nmust not wait for another through a plain variable, a Go channel or package sync. "+
			"This one is at:\n%s", runs+1, m.opts.ProgressEvery, m.session.Stack())
	case m.shrinking.Load():
		fmt.Fprintf(out, "explore: run %d failed; shrinking it\n", runs)
	default:
		fmt.Fprintf(out, "explore: %d runs in %v (%.0f a second), no failure yet\n",
			runs, elapsed.Round(m.opts.ProgressEvery/5), float64(runs)/elapsed.Seconds())
	}
	m.warned, m.seen = beats == m.seen, beats
}
