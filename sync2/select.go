package sync2

import (
	"context"
	"time"

	"github.com/weft/weft/internal/wait"
)

// A Case is one of the things that [Select] can wait for. It comes from [Chan.SendCase] or [Chan.RecvCase]; from
// uthread.ReadableCase, WritableCase, Thread.JoinCase or Future.GetCase; or from net2.ReadableCase. It may be used any number of
// times. The zero Case is never ready.
type Case = wait.Case

// Select blocks until one of the cases can go ahead, does that one and no other, and returns its index. If several can, each is as
// likely as the next. With no case that can ever be ready it blocks for ever. It panics if it chooses a send on a closed Chan.
//
// In simulated time the choice is the same in every run, and a schedule search tries each, as with explore.Choose.
func Select(cases ...Case) int { return wait.Select(cases, nil) }

// TrySelect is Select with a default: it returns -1 and false if no case can go ahead at once.
func TrySelect(cases ...Case) (int, bool) {
	i := wait.Select(cases, &wait.Limit{})
	return i, i >= 0
}

// SelectTimeout is Select, but gives up after d, with -1 and false.
func SelectTimeout(d time.Duration, cases ...Case) (int, bool) {
	limit := wait.Timeout(d)
	i := wait.Select(cases, &limit)
	return i, i >= 0
}

// SelectContext is Select, but gives up when ctx is done, with -1 and the context's error.
func SelectContext(ctx context.Context, cases ...Case) (i int, err error) {
	err = wait.WithContext(ctx, func(limit *wait.Limit) bool {
		i = wait.Select(cases, limit)
		return i >= 0
	})
	return i, err
}
