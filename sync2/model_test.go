package sync2_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
)

// A property test draws a script of calls. Each is made by a thread of its own, one simulated second after the
// one before. A model, which has no threads, says when each call returns and with what.

type call struct {
	Op    string
	N     int
	Limit int // 0: the Try form; forever: the plain form; otherwise it gives up after about that many seconds
}

const forever = -1

// timeout makes the ith call give up at an instant at which nothing else happens.
func (c call) timeout(i int) time.Duration {
	return time.Duration(c.Limit)*time.Second + time.Duration(i+1)
}

type outcome struct {
	At     time.Duration
	Result string // empty if the call never returns
}

// A ledger is the part that the models share: the calls that wait, in order, and the outcomes of the rest.
type ledger struct {
	calls    []call
	outcomes []outcome
	waiting  []int
	now      time.Duration
}

func (l *ledger) finish(i int, result string) {
	l.outcomes[i] = outcome{l.now, result}
	l.waiting = slices.DeleteFunc(l.waiting, func(other int) bool { return other == i })
}

// first returns the longest waiting call of a kind.
func (l *ledger) first(op string) (i int, ok bool) {
	if at := slices.IndexFunc(l.waiting, func(i int) bool { return l.calls[i].Op == op }); at >= 0 {
		return l.waiting[at], true
	}
	return 0, false
}

// A model finishes one waiting call, if any can finish, and reports whether it did.
type model func(*ledger) bool

const (
	ok     = "ok"
	gaveUp = "gave up"

	maxLimit = 6
)

func predict(calls []call, step model) []outcome {
	l := &ledger{calls: calls, outcomes: make([]outcome, len(calls))}
	settle := func() {
		for step(l) {
		}
	}
	giveUp := func(i int, at time.Duration) {
		if slices.Contains(l.waiting, i) {
			l.now = at
			l.finish(i, gaveUp)
			settle()
		}
	}
	for second := range len(calls) + maxLimit {
		if l.now = time.Duration(second) * time.Second; second < len(calls) {
			l.waiting = append(l.waiting, second)
			if settle(); calls[second].Limit == 0 {
				giveUp(second, l.now)
			}
		}
		for i, c := range calls {
			if c.Limit > 0 && i+c.Limit == second {
				giveUp(i, time.Duration(i)*time.Second+c.timeout(i))
			}
		}
	}
	return l.outcomes
}

// assertMatchesModel draws a script, has perform make its calls, and compares the outcomes with the model's.
func assertMatchesModel(t *testing.T, rt *rapid.T, ops []string, step model, perform func(i int, c call) string) {
	calls := rapid.SliceOfN(rapid.Custom(func(rt *rapid.T) call {
		return call{
			Op:    rapid.SampledFrom(ops).Draw(rt, "op"),
			N:     rapid.IntRange(0, 4).Draw(rt, "n"),
			Limit: rapid.IntRange(forever, maxLimit).Draw(rt, "limit"),
		}
	}), 12, 60).Draw(rt, "calls")

	got := make([]outcome, len(calls))
	var returned sync.Mutex // orders got for the race detector, as some threads are never joined
	rig.Run(t, simulated, func() {
		for i, c := range calls {
			uthread.Go(func() {
				result := perform(i, c)
				returned.Lock()
				defer returned.Unlock()
				got[i] = outcome{uthread.Now(), result}
			}, uthread.Daemon())
			uthread.Sleep(time.Second)
		}
		uthread.Sleep(time.Hour)
	})
	returned.Lock()
	defer returned.Unlock()
	require.Equal(rt, predict(calls, step), got)
}

func okIf(succeeded bool) string {
	if succeeded {
		return ok
	}
	return gaveUp
}
