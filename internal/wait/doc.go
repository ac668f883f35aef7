// Package wait is the one park/unpark core under every blocking operation of uthread and sync2.
// It blocks a thread by switching away from it, and a goroutine by sleeping on a futex.
//
// An operation that may wait has this shape:
//
//	s := tick.Enter()
//	defer s.Leave()
//	q.Lock()
//	if it can go ahead { q.Unlock(); return }
//	w := wait.Self(s, kind)
//	defer w.Done()
//	q.Push(w)
//	granted := q.Wait(w, limit) // unlocks q
//
// and one that may end a wait has this:
//
//	s := tick.Enter()
//	defer s.Leave()
//	q.Lock()
//	w := q.Pop() // settles it: w's Wait will return true
//	give w what it waited for
//	q.Unlock()
//	w.Wake(s)
//
// No wake-up is lost, because the test and the Push happen under the lock that Pop takes, and a waiter
// counts as blocked before that lock is released. Every wait is settled once: a time limit, a context
// and Pop compete for one compare-and-swap, and only the winner wakes the waiter.
//
// A select waits in several queues at once; see select.go.
//
// The race detector sees none of this. A primitive declares the order that it promises with
// race.Release and race.Acquire. It must not panic, or run the program's code, with a queue locked.
package wait
