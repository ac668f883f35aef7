package search

import (
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/timers"
)

// cleanUp drops the threads that are left, and makes the session ready for another run.
func (s *Session) cleanUp(failed bool) {
	gort.AbandonCallbacks(s.floor)
	if slices.ContainsFunc(s.threads, func(t record) bool { return t.State() != core.Dead }) {
		failed = true
		s.dropping.Store(true)
	}
	s.drop(s.threads)
	if failed {
		for _, object := range s.touched {
			unjam(object)
		}
		s.dropping.Store(false)
		s.outside.Store(false)
	}
	clear(s.threads)
	clear(s.touched)
	s.threads, s.touched, s.callers, s.contexts = s.threads[:0], s.touched[:0], nil, timers.Contexts{}
	s.chosen, s.err, s.point.Object, s.calledBack = nil, nil, nil, false
	s.clock, s.turns, s.timedAt, s.changes = core.VirtualEpoch, 0, 0, 0
}

// drop ends threads where they stand, unless they have ended.
func (s *Session) drop(threads []record) {
	var started []*core.TCB
	for _, t := range threads {
		switch {
		case t.State() == core.Dead:
		case t.TCB != nil:
			started = append(started, t.TCB)
		default:
			t.Drop(core.ErrStopped)
		}
	}
	s.rt.DropTCBs(started)
}

// unjam frees a lock, WaitGroup or Once that a dropped thread may have been using, since it may outlive the run.
func unjam(object any) {
	switch object := object.(type) {
	case sync.Locker, interface{ Done() }:
	case interface {
		DoTimeout(func(), time.Duration) bool
	}:
		if unused := false; object.DoTimeout(func() { unused = true }, 0) && !unused {
			return
		}
	default:
		return
	}
	reflect.ValueOf(object).Elem().SetZero()
}
