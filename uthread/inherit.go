package uthread

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rank"
	"github.com/weft/weft/internal/tick"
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
	lenders rank.Heap[struct{}]
	claim   rank.Node[struct{}] // in holder.owed, at the priority of the highest lender
}

// A ledger is a thread's part in loans. It has one only under a policy that prioritizes.
type ledger struct {
	rank    *wait.Rank
	owes    *loan               // the Mutex that it waits for
	lending rank.Node[struct{}] // in owes.lenders
	owed    rank.Heap[struct{}] // the Mutexes that it holds and that others wait for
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
	if e.ledger == nil || t.Kind != wait.Mutex || t.Holder == nil {
		return
	}
	l := d.loans[t.Queue()]
	if l == nil {
		l = &loan{queue: t.Queue(), word: t.Holder}
		d.loans[l.queue] = l
	}
	l.lenders.Push(&e.ledger.lending, e.Priority)
	e.ledger.owes = l
	d.review(l)
}

// repay is called for a thread that is about to become runnable.
func (d *dispatcher) repay(e *entry) {
	if e.ledger == nil || e.ledger.owes == nil {
		return
	}
	l := e.ledger.owes
	l.lenders.Remove(&e.ledger.lending)
	if e.ledger.owes = nil; l.lenders.Top() == nil {
		delete(d.loans, l.queue)
	}
	d.review(l)
}

// review finds out who holds the Mutex now, and corrects the priorities of the old and new holders.
func (d *dispatcher) review(l *loan) {
	if l == nil {
		return
	}
	old, highest := l.holder, l.lenders.Top()
	l.holder = nil
	if t := asTask(wait.HolderOf(l.word.Load())); t != nil && t.rt == d.rt && highest != nil {
		if thread := t.thread; thread != nil {
			l.holder = thread.extra.entry
		}
	}
	if old != l.holder {
		if old != nil {
			old.ledger.owed.Remove(&l.claim)
		}
		if l.holder != nil {
			l.holder.ledger.owed.Push(&l.claim, highest.Priority())
		}
		d.reprioritize(old)
	}
	d.reprioritize(l.press())
}

// press brings l's claim on its holder up to date, and returns the holder, if there is one.
func (l *loan) press() *entry {
	if l.holder != nil {
		l.holder.ledger.owed.Update(&l.claim, l.lenders.Top().Priority())
	}
	return l.holder
}

// reprioritize works out e's priority and those down its chain, and reports whether e's changed.
func (d *dispatcher) reprioritize(e *entry) (changed bool) {
	for e != nil && d.entries[&e.Task] != nil {
		priority, book := e.thread.extra.priority, e.ledger
		if book != nil && book.owed.Top() != nil {
			priority = max(priority, book.owed.Top().Priority())
		}
		if priority == e.Priority {
			break
		}
		e.Priority, changed = priority, true
		if d.notify(e); book == nil {
			break
		}
		d.rt.duties.add(book.rank.Set(priority))
		if book.owes == nil {
			break
		}
		book.owes.lenders.Update(&book.lending, priority)
		e = book.owes.press()
	}
	return changed
}

// duties lists the queues in which a change of priority may have let a waiter through. They cannot be locked under the
// scheduler's lock. So they are seen to by whoever changed a setting, by a CPU before it chooses, and by the monitor.
type duties struct {
	pending atomic.Bool
	lock    gort.Lock
	list    []wait.Duty
}

func (ds *duties) add(duty wait.Duty) {
	if duty != nil {
		ds.lock.Lock()
		ds.list = append(ds.list, duty)
		ds.pending.Store(true)
		ds.lock.Unlock()
	}
}

// discharge needs no lock to be held, not even a carrier's.
func (ds *duties) discharge(s tick.Section) {
	for ds.pending.Load() {
		ds.lock.Lock()
		list := ds.list
		ds.list = nil
		ds.pending.Store(false)
		ds.lock.Unlock()
		for _, duty := range list {
			duty.Discharge(s)
		}
	}
}
