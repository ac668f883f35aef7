package main

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/weft/weft/uthread/policy"
)

// A lottery gives each time slice to the holder of a ticket drawn at random, so a thread's share of the CPU
// follows its share of the tickets. The runtime makes one call at a time, so it needs no lock.
type lottery struct {
	random  *rand.Rand
	waiting []*policy.Task
}

// tickets takes a thread's priority as its number of tickets. Everyone has at least one.
func tickets(t *policy.Task) int { return max(t.Priority, 1) }

func (l *lottery) Ready(t *policy.Task, _ policy.Reason, _ time.Duration) {
	l.waiting = append(l.waiting, t)
}

// Next looks at every waiting thread, which suits a few. For thousands, keep sums of tickets in a tree.
func (l *lottery) Next(time.Duration) *policy.Task {
	total := 0
	for _, t := range l.waiting {
		total += tickets(t)
	}
	draw := l.random.IntN(max(total, 1))
	for i, t := range l.waiting {
		if draw -= tickets(t); draw < 0 {
			l.waiting = slices.Delete(l.waiting, i, i+1)
			return t
		}
	}
	return nil
}
