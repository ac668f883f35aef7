package uthread

import (
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A latch opens once, and stays open. Its methods need a Section.
type latch struct {
	waiters wait.Queue
	opened  bool
}

func (l *latch) open(s tick.Section) {
	l.waiters.Lock()
	l.opened = true
	all := l.waiters.PopAll()
	l.waiters.Unlock()
	all.Wake(s)
}

func (l *latch) isOpen() bool {
	l.waiters.Lock()
	defer l.waiters.Unlock()
	return l.opened
}

// await blocks until l is open, or limit passes, and reports which.
func (l *latch) await(s tick.Section, kind wait.Kind, limit *wait.Limit) (opened bool) {
	l.waiters.Lock()
	if l.opened {
		l.waiters.Unlock()
		return true
	}
	w := wait.Self(s, kind)
	defer w.Done()
	l.waiters.Push(w)
	return l.waiters.Wait(w, limit)
}
