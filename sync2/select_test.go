package sync2_test

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func chans(capacities ...int) (all []*sync2.Chan[int]) {
	for _, n := range capacities {
		all = append(all, sync2.NewChan[int](n))
	}
	return all
}

// With nobody waiting, the state of each Chan says which cases are ready.
func TestTrySelectAgreesWithGoChannels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ours, theirs := chans(0, 1, 3), []chan int{make(chan int), make(chan int, 1), make(chan int, 3)}
		closed := make([]bool, 3)
		for step := range 40 {
			var cases []sync2.Case
			var ready []int
			which := rapid.SliceOfN(rapid.IntRange(0, 6), 0, 10).Draw(t, "cases")
			v, ok := -1, false
			for i, n := range which {
				switch c := n / 2; {
				case n == 6:
					cases = append(cases, (*sync2.Chan[int])(nil).SendCase(1))
					continue
				case n%2 == 0:
					cases = append(cases, ours[c].RecvCase(&v, &ok))
				default:
					cases = append(cases, ours[c].SendCase(step))
				}
				if c := theirs[n/2]; closed[n/2] || n%2 == 0 && len(c) > 0 || n%2 == 1 && len(c) < cap(c) {
					ready = append(ready, i)
				}
			}
			chosen, panicked := -1, true
			func() {
				defer func() { _ = recover() }()
				chosen, _ = sync2.TrySelect(cases...)
				panicked = false
			}()
			switch {
			case panicked:
				require.True(t, slices.ContainsFunc(which, func(n int) bool { return n%2 == 1 && closed[n/2] }))
			case chosen < 0:
				require.Empty(t, ready)
			case which[chosen]%2 == 1:
				require.Contains(t, ready, chosen)
				theirs[which[chosen]/2] <- step
				require.Equal(t, -1, v)
			default:
				require.Contains(t, ready, chosen)
				want, open := <-theirs[which[chosen]/2]
				require.Equal(t, []any{want, open}, []any{v, ok})
			}
			if c := rapid.IntRange(0, 60).Draw(t, "close"); c < 3 && !closed[c] {
				closed[c] = true
				ours[c].Close()
				close(theirs[c])
			}
		}
	})
}

// Every worker offers to send and to receive on every Chan, in each of the four forms, and sometimes does so plainly.
func TestSelectDeliversEachValueOnce(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		const workers = 6
		all, rounds := chans(0, 0, 2), max(c.rounds(10_000), 40)
		var sent, received [workers][]int
		var finished atomic.Int32
		done := sync2.NewChan[int](0)
		c.run(t, workers, func(id int) {
			for round := 0; ; round++ {
				if round == rounds && finished.Add(1) == workers {
					done.Close()
				}
				var got int
				next := round*workers + id
				cases := []sync2.Case{all[0].SendCase(next), all[1].SendCase(next), all[2].SendCase(next),
					all[0].RecvCase(&got, nil), all[1].RecvCase(&got, nil), all[2].RecvCase(&got, nil), done.RecvCase(nil, nil)}
				cases[2+3*(round%2)] = sync2.Case{} // or the buffer would always let it through
				i := -1
				switch (round + id) % 6 {
				case 0:
					i, _ = sync2.TrySelect(cases...)
				case 1:
					i, _ = sync2.SelectTimeout(time.Duration(round%30)*time.Microsecond, cases...)
				case 2:
					i, _ = sync2.SelectContext(t.Context(), cases...)
				case 3:
					if all[round%3].SendTimeout(next, 20*time.Microsecond) {
						i = 0
					}
				case 4:
					var err error
					if got, err = all[round%3].RecvTimeout(20 * time.Microsecond); err == nil {
						i = 3
					}
				default:
					i = sync2.Select(cases...)
				}
				if i == 6 {
					return
				} else if i >= 3 {
					received[id] = append(received[id], got)
				} else if i >= 0 {
					sent[id] = append(sent[id], next)
				}
			}
		})
		all[2].Close()
		got := slices.Sorted(slices.Values(slices.AppendSeq(slices.Concat(received[:]...), all[2].All())))
		assert.Equal(t, slices.Sorted(slices.Values(slices.Concat(sent[:]...))), got)
		assert.NotEmpty(t, got)
	})
}

// Two selects that could each go either way must meet, and never meet themselves.
func TestOppositeSelectsMeet(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		all, rounds := chans(0, 0), max(c.rounds(20_000), 40)
		var sends [2]int
		c.run(t, 2, func(id int) {
			a, b := all[id], all[1-id]
			for range rounds {
				from := -1
				if sync2.Select(a.SendCase(id), b.SendCase(id), a.RecvCase(&from, nil), b.RecvCase(&from, nil)) < 2 {
					sends[id]++
				} else {
					assert.Equal(t, 1-id, from)
				}
			}
		})
		assert.Equal(t, rounds, sends[0]+sends[1])
	})
}

func TestChoiceAmongReadyCasesIsFair(t *testing.T) {
	for _, c := range []crew{{cfg: oneCPU}, {cfg: simulated}, {kind: goroutines}} {
		for _, n := range []int{4, 70} {
			c.play(t, func() {
				closed, idle, counts := sync2.NewChan[int](0), sync2.NewChan[int](0), make([]int, n)
				closed.Close()
				cases := slices.Repeat([]sync2.Case{idle.RecvCase(nil, nil)}, n)
				cases[0], cases[2], cases[n-1] = closed.RecvCase(nil, nil), closed.RecvCase(nil, nil), closed.RecvCase(nil, nil)
				for range 6000 {
					counts[sync2.Select(cases...)]++
				}
				for _, i := range []int{0, 2, n - 1} {
					assert.InDelta(t, 2000, counts[i], 300) // eight standard deviations
				}
			})
		}
	}
}

func TestChoiceAmongCasesThatWaitOnOneChanIsFair(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		c, counts := sync2.NewChan[int](0), make([]int, 3)
		for range 3000 {
			uthread.Go(func() { c.Recv() })
			counts[sync2.Select(c.SendCase(0), c.SendCase(1), c.SendCase(2), c.RecvCase(nil, nil))]++
		}
		for _, n := range counts {
			assert.InDelta(t, 1000, n, 210)
		}
	})
}

func TestHugeSelectKeepsNoMemory(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		live := func() int {
			var stats runtime.MemStats
			uthread.Blocking(func() { runtime.GC(); runtime.ReadMemStats(&stats) })
			return int(stats.HeapAlloc)
		}
		cases := slices.Repeat([]sync2.Case{sync2.NewChan[[1 << 16]byte](0).SendCase([1 << 16]byte{})}, 500)
		before := live()
		sync2.SelectTimeout(10*time.Millisecond, cases...)
		assert.Less(t, live()-before, 8<<20)
	})
}

func TestSimulatedChoiceIsTheSameInEveryRun(t *testing.T) {
	choices := func() (all []int) {
		rig.Run(t, simulated, func() {
			c := sync2.NewChan[int](100)
			for range 50 {
				all = append(all, sync2.Select(c.SendCase(1), c.SendCase(2)))
			}
		})
		return all
	}
	assert.Equal(t, choices(), choices())
}

func TestCloseEndsAWaitingSelect(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		all := chans(0, 0, 0)
		c.play(t, func() {
			v, ok := 7, true
			assert.Equal(t, 1, sync2.Select(all[2].RecvCase(nil, nil), all[0].RecvCase(&v, &ok)))
			assert.True(t, v == 0 && !ok)
		}, func() {
			assert.PanicsWithValue(t, "sync2: Send on a closed Chan", func() { sync2.Select(all[2].RecvCase(nil, nil), all[1].SendCase(1)) })
		}, func() {
			awaitQueued(t, all[2], 2)
			all[0].Close()
			all[1].Close()
			awaitQueued(t, all[2], 0)
		})
	})
}

func TestSelectGivesUp(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		ch := sync2.NewChan[int](1)
		ctx, cancel := context.WithCancel(t.Context())
		c.play(t, func() {
			i, ok := sync2.SelectTimeout(time.Millisecond, ch.RecvCase(nil, nil), sync2.Case{})
			assert.True(t, i == -1 && !ok)
			i, err := sync2.SelectContext(cancelled(), ch.RecvCase(nil, nil))
			assert.True(t, i == -1 && errors.Is(err, context.Canceled))
			i, err = sync2.SelectContext(cancelled(), sync2.Case{}, ch.SendCase(1))
			assert.True(t, i == 1 && err == nil, "a case that need not wait goes ahead")
			i, err = sync2.SelectContext(ctx, ch.SendCase(2), ch.SendCase(3))
			assert.True(t, i == -1 && errors.Is(err, context.Canceled))
			assert.Zero(t, ch.Queued())
		}, func() {
			awaitQueued(t, ch, 2)
			cancel()
		})
	})
}

func TestSelectOnThreadsAndFutures(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		gate := sync2.NewChan[int](0)
		pool, err := uthread.NewExecutor(1)
		require.NoError(t, err)
		defer func() { assert.NoError(t, pool.Shutdown()) }()
		answer := func() (int, error) { v, _ := gate.Recv(); return v, nil }
		thread, async := uthread.Go(func() { gate.Recv(); panic("lost") }), uthread.Async(answer)
		job, err := uthread.Submit(pool, answer)
		require.NoError(t, err)

		var errs [3]error
		var values [3]int
		cases := []sync2.Case{thread.JoinCase(&errs[0]), async.GetCase(&values[1], &errs[1]), job.GetCase(&values[2], nil)}
		_, ok := sync2.TrySelect(cases...)
		require.False(t, ok)
		uthread.Go(func() {
			for range 3 {
				uthread.Yield()
				gate.Send(42)
			}
		})
		for range 3 {
			cases[sync2.Select(cases...)] = sync2.Case{}
		}
		assert.ErrorContains(t, errs[0], "panicked: lost")
		assert.Equal(t, [3]int{0, 42, 42}, values)
		assert.NoError(t, errs[1])

		assert.Zero(t, sync2.Select(uthread.Self().JoinCase(&err), (*uthread.Thread)(nil).JoinCase(nil), (*uthread.Future[int])(nil).GetCase(nil, nil)))
		assert.ErrorContains(t, err, "join itself")
		assert.PanicsWithError(t, err.Error(), func() { sync2.Select(uthread.Self().JoinCase(nil)) })
		own := sync2.NewChan[*uthread.Future[int]](1)
		async = uthread.Async(func() (int, error) { f, _ := own.Recv(); return sync2.Select(f.GetCase(nil, nil)), nil })
		own.Send(async)
		assert.ErrorContains(t, rig.FutureError(async), "panicked")
	})
}

func TestSelectSwallowsNoPanic(t *testing.T) {
	err := rig.Try(t, oneCPU, func() {
		sync2.Select(uthread.Go(func() { panic("first") }).JoinCase(nil))
		sync2.Select(uthread.Async(func() (int, error) { panic("second") }).GetCase(new(int), nil))
	})
	assert.ErrorContains(t, err, "first")
	assert.ErrorContains(t, err, "second")
}

func TestDeadlockReportListsTheCases(t *testing.T) {
	for _, cfg := range []uthread.Config{simulated, {CPUs: 2, Isolated: true}} {
		all := chans(0, 0, 0)
		err := rig.Try(t, cfg, func() {
			idle := uthread.Go(func() { sync2.Select() })
			sync2.Select(all[0].RecvCase(nil, nil), idle.JoinCase(nil), all[1].RecvCase(nil, nil), all[2].SendCase(1))
		})
		assert.ErrorIs(t, err, uthread.ErrDeadlock)
		assert.Regexp(t, `"main" waits in Select for Join or Chan.Send or Chan.Recv \(2\), at .*select_test.go`, err)
		assert.ErrorContains(t, err, "thread 2 waits in Select with no case that can ever be ready")
		assert.False(t, all[0].TrySend(1), "a thread that was dropped has left every queue")
		assert.Zero(t, all[1].Queued()+all[2].Queued())
	}
}

func TestSelectAllocatesNothing(t *testing.T) {
	if testing.CoverMode() != "" || !inlines() {
		t.Skip("a case that is not inlined keeps its value in the heap")
	}
	type message struct {
		text string
		_    [9]int
	}
	a, b, c, quit := sync2.NewChan[message](0), sync2.NewChan[int](0), sync2.NewChan[*int](0), sync2.NewChan[bool](1)
	assertNoAllocation(t, func() {
		var n int
		var ok bool
		sync2.Select(a.SendCase(message{text: "x"}), b.RecvCase(&n, &ok), c.RecvCase(nil, nil), c.SendCase(nil))
		sync2.TrySelect(a.SendCase(message{}), b.RecvCase(&n, nil))
		sync2.SelectTimeout(time.Hour, a.SendCase(message{}), b.RecvCase(&n, nil))
	}, func() {
		var m message
		sync2.Select(a.RecvCase(&m, nil), b.SendCase(1000), quit.RecvCase(nil, nil))
	}, func() { quit.Send(true) })
}

// inlines reports whether the compiler has been allowed to.
func inlines() bool {
	info, _ := debug.ReadBuildInfo()
	return !slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == "-gcflags" && strings.Contains(s.Value, "-l") })
}

// What is sent points to a variable of the sender's, whose stack moves while it waits and is gone before the value is read.
func TestSentPointersOutliveTheSender(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		c := sync2.NewChan[*[4]int](0)
		sender := uthread.Go(func() {
			local := [4]int{1, 2, 3, 4}
			sync2.Select(c.SendCase(&local), sync2.NewChan[int](0).RecvCase(nil, nil))
		})
		uthread.Yield()
		uthread.Blocking(runtime.GC)
		got, _ := c.Recv()
		require.NoError(t, sender.Join())
		rig.Team(t, 4, func(id int) { rig.Churn(uint64(id)) })
		assert.Equal(t, [4]int{1, 2, 3, 4}, *got)
	})
}

// At some depth a new stack has room for the cases, but not for what Select calls.
func TestSelectSurvivesAMoveOfTheStack(t *testing.T) {
	c := sync2.NewChan[int](1)
	var descend func(depth int) (got int)
	descend = func(depth int) (got int) {
		if depth > 0 {
			return descend(depth - 1)
		}
		sync2.Select(sync2.Case{}, c.RecvCase(&got, nil))
		return got
	}
	rig.Run(t, oneCPU, func() {
		for depth := range 500 {
			c.Send(depth + 1)
			var got int
			require.NoError(t, uthread.Go(func() { got = descend(depth) }).Join())
			require.Equal(t, depth+1, got)
		}
	})
}

// A value goes into one Chan before one leaves the other, so there is no instant at which both are empty.
func TestTrySelectSeesOneInstant(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		all, rounds := chans(2, 2, 0), c.rounds(20_000)
		all[0].Send(0)
		var over atomic.Bool
		c.play(t, func() {
			defer over.Store(true)
			for round := range rounds {
				all[1-round%2].Send(0)
				all[round%2].Recv()
			}
		}, func() {
			cases := slices.Repeat([]sync2.Case{all[2].RecvCase(nil, nil)}, 30) // these keep the two far apart
			cases[0], cases[29] = all[0].RecvCase(nil, nil), all[1].RecvCase(nil, nil)
			for round := 0; round < 10*rounds && !over.Load(); round++ {
				i, ok := sync2.TrySelect(cases...)
				if !assert.True(t, ok) {
					return
				}
				all[i/29].Send(0)
			}
		})
	})
}

// Whichever of its places is first in the queue, the other can be found.
func TestSelectThatWaitsBothWaysServesEither(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		c := sync2.NewChan[int](0)
		both := []sync2.Case{c.SendCase(1), c.RecvCase(nil, nil)}
		for i := range both {
			waiter := uthread.Go(func() { assert.Equal(t, 1-i, sync2.Select(both...)) })
			awaitQueued(t, c, 2)
			chosen, _ := sync2.TrySelect(both[i], both[i])
			require.NotEqual(t, -1, chosen)
			require.NoError(t, waiter.Join())
		}
		for _, partner := range []func() bool{func() bool { return c.TrySend(1) }, func() bool { _, err := c.RecvTimeout(0); return err == nil }} {
			waiter := uthread.Go(func() { sync2.Select(both...) })
			awaitQueued(t, c, 2)
			require.True(t, partner())
			require.NoError(t, waiter.Join())
		}
	})
}
