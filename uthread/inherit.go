package uthread

import (
	"slices"
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// Priority inheritance. A thread runs at the highest of its own priority and those of the threads that wait
// for a Mutex it holds. That passes down chains of holders, and is worked out afresh whenever a waiter comes
// or goes, so it is right with several locks held and after a timeout.

// A loan is a Mutex that threads of this runtime wait for.
type loan struct {
	queue   *wait.Queue
	word    *atomic.Uint64
	holder  *entry // nil unless it is a thread of this runtime
	lenders []*entry
}

func init() {
	wait.Scheduler.Unlocked = func(w *wait.Thread, q *wait.Queue) {
		t := asTask(w)
		t.rt.engine.(interface{ unlocked(*wait.Queue, *carrier) }).unlocked(q, t.carrier())
	}
}

// lend is called for a thread that has just blocked.
func (d *dispatcher) lend(e *entry) {
	t := e.thread.task
	if !d.rt.ranked || t.Kind != wait.Mutex || t.Holder == nil {
		return
	}
	l := d.loans[t.Queue()]
	if l == nil {
		l = &loan{queue: t.Queue(), word: t.Holder}
		d.loans[l.queue] = l
	}
	l.lenders, e.owes = append(l.lenders, e), l
	d.review(l)
}

// repay is called for a thread that is about to become runnable.
func (d *dispatcher) repay(e *entry) {
	l := e.owes
	if l == nil {
		return
	}
	i := slices.Index(l.lenders, e)
	l.lenders, e.owes = slices.Delete(l.lenders, i, i+1), nil
	if len(l.lenders) == 0 {
		delete(d.loans, l.queue)
	}
	d.review(l)
}

// review finds out who holds the Mutex now, and corrects the priorities of the old and new holders.
func (d *dispatcher) review(l *loan) {
	if l == nil {
		return
	}
	old := l.holder
	l.holder = nil
	if t := asTask(wait.HolderOf(l.word.Load())); t != nil && t.rt == d.rt && len(l.lenders) > 0 {
		if thread := t.thread; thread != nil {
			l.holder = thread.extra.entry
		}
	}
	if old != l.holder {
		if l.holder != nil {
			l.holder.owed = append(l.holder.owed, l)
		}
		if old != nil {
			old.owed = slices.DeleteFunc(old.owed, func(other *loan) bool { return other == l })
			d.reprioritize(old)
		}
	}
	if l.holder != nil {
		d.reprioritize(l.holder)
	}
}

// reprioritize works out e's priority and those down its chain, and reports whether e's changed.
func (d *dispatcher) reprioritize(e *entry) (changed bool) {
	for e != nil && d.entries[&e.Task] != nil {
		priority := e.thread.extra.priority
		for _, l := range e.owed {
			for _, lender := range l.lenders {
				priority = max(priority, lender.Priority)
			}
		}
		if priority == e.Priority {
			break
		}
		e.Priority, changed = priority, true
		if t := e.thread.task; t != nil {
			t.Priority = priority
		}
		d.notify(e)
		if e.owes == nil {
			break
		}
		e = e.owes.holder
	}
	return changed
}
