package dispatch

import (
	"sync/atomic"

	"github.com/weft/weft/internal/rank"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Priority inheritance. A thread runs at the highest of its own priority and those of the threads that wait
// for a Mutex it holds. That passes down chains of holders, and is worked out afresh whenever a waiter comes
// or goes, so it is right with several locks held and after a timeout.
//
// The words are those of a debt: a waiter lends its priority to the holder, and is repaid when it stops waiting.

// A loan is a Mutex that threads of this runtime wait for.
type loan struct {
	queue   *wait.Queue
	word    *atomic.Uint64
	holder  *Entry // nil unless it is a thread of this runtime
	lenders rank.Heap[struct{}]
	debt    rank.Node[struct{}] // in holder.borrowed, at the priority of the highest lender
}

// A ledger is a thread's part in loans. There are loans only under a policy that prioritizes.
type ledger struct {
	lendsTo  *loan               // the Mutex that it waits for
	lending  rank.Node[struct{}] // in lendsTo.lenders
	borrowed rank.Heap[struct{}] // the Mutexes that it holds and that others wait for
}

func (e *Entry) ownLedger() *ledger {
	if e.ledger == nil {
		e.ledger = new(ledger)
	}
	return e.ledger
}

// lend is called for a thread that has just blocked on a Mutex.
func (d *Dispatcher) lend(e *Entry) {
	t := e.Thread.TCB
	if t.Holder == nil {
		return
	}
	l := d.loans[t.Queue()]
	if l == nil {
		l = &loan{queue: t.Queue(), word: t.Holder}
		d.loans[l.queue] = l
	}
	l.lenders.Push(&e.ownLedger().lending, e.Priority)
	e.ledger.lendsTo = l
	d.review(l)
}

// repay is called for a thread with a ledger that is about to become runnable.
func (d *Dispatcher) repay(e *Entry) {
	if e.ledger.lendsTo == nil {
		return
	}
	l := e.ledger.lendsTo
	l.lenders.Remove(&e.ledger.lending)
	if e.ledger.lendsTo = nil; l.lenders.Top() == nil {
		delete(d.loans, l.queue)
	}
	d.review(l)
}

// MutexUnlocked follows the unlocking of the Mutex whose queue is q.
func (d *Dispatcher) MutexUnlocked(q *wait.Queue) { d.review(d.loans[q]) }

// review finds out who holds the Mutex now, and corrects the priorities of the old and new holders.
func (d *Dispatcher) review(l *loan) {
	if l == nil {
		return
	}
	old, highest := l.holder, l.lenders.Top()
	l.holder = nil
	if t := core.AsTCB(wait.HolderOf(l.word.Load())); t != nil && t.Runtime == d.Runtime && highest != nil {
		if thread := t.Thread; thread != nil {
			l.holder = EntryOf(thread)
		}
	}
	if old != l.holder {
		if old != nil {
			old.ledger.borrowed.Remove(&l.debt)
		}
		if l.holder != nil {
			l.holder.ownLedger().borrowed.Push(&l.debt, highest.Priority())
		}
		d.reprioritize(old)
	}
	d.reprioritize(l.press())
}

// press brings the debt of l's holder up to date, and returns the holder, if there is one.
func (l *loan) press() *Entry {
	if l.holder != nil {
		l.holder.ledger.borrowed.Update(&l.debt, l.lenders.Top().Priority())
	}
	return l.holder
}

// reprioritize works out e's priority and those down its chain, and reports whether e's changed.
func (d *Dispatcher) reprioritize(e *Entry) (changed bool) {
	for e != nil && e.enrolled {
		priority, book := e.Thread.Extra().Priority, e.ledger
		if book != nil && book.borrowed.Top() != nil {
			priority = max(priority, book.borrowed.Top().Priority())
		}
		if priority == e.Priority {
			break
		}
		e.Priority, changed = priority, true
		if d.notify(e); !d.Ranked {
			break
		}
		d.Runtime.Duties.Add(e.rank.Set(priority))
		if book == nil || book.lendsTo == nil {
			break
		}
		book.lendsTo.lenders.Update(&book.lending, priority)
		e = book.lendsTo.press()
	}
	return changed
}
