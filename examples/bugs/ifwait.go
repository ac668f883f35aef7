package main

import (
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

var ifForWhile = bug{
	name: "if-for-while",
	mistake: `A consumer waits inside an if, and takes it that a signal means there is an item. But it has to get
the lock back first, and by then another consumer may have taken the item.`,
	cure:   "The cure is to wait in a loop: a signal is only a hint that the condition may hold.",
	broken: func() { trade((*shelf).waitOnce) },
	mended: func() { trade((*shelf).waitInLoop) },
}

type shelf struct {
	mu      sync2.Mutex
	stocked *sync2.Cond
	items   int
}

func (s *shelf) waitOnce() {
	if s.items == 0 {
		s.stocked.Wait()
	}
}

func (s *shelf) waitInLoop() {
	for s.items == 0 {
		s.stocked.Wait()
	}
}

// trade passes two items to two consumers.
func trade(awaitItem func(*shelf)) {
	s := new(shelf)
	s.stocked = sync2.NewCond(&s.mu)
	consume := func() {
		s.mu.Lock()
		awaitItem(s)
		if s.items == 0 {
			panic("took an item from an empty shelf")
		}
		s.items--
		s.mu.Unlock()
	}
	uthread.Go(func() {
		for range 2 {
			s.mu.Lock()
			s.items++
			s.stocked.Signal()
			s.mu.Unlock()
		}
	}, uthread.WithName("producer"))
	uthread.Go(consume, uthread.WithName("rival"))
	consume()
}
