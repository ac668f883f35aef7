package explore_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// waits are programs that end under any fair schedule, and whose loops a search can see through.
var waits = map[string]func(){
	"Yield": func() {
		var flag explore.Cell[bool]
		await := func() {
			for !flag.Load() {
				uthread.Yield()
			}
		}
		together(await, func() { flag.Store(true) }, await)
	},
	"bare loads": func() {
		var flag explore.Cell[bool]
		await := func() {
			for !flag.Load() {
			}
		}
		together(await, func() { flag.Store(true) }, await)
	},
	"bare swaps": func() {
		var held explore.Cell[bool]
		visit := func() {
			for held.Swap(true) {
			}
			held.Store(false)
		}
		together(visit, visit, visit)
	},
	"Peterson": func() {
		var wants [2]explore.Cell[bool]
		var turn, inside explore.Cell[int]
		visit := func(me int) {
			wants[me].Store(true)
			turn.Store(1 - me)
			for wants[1-me].Load() && turn.Load() != me {
			}
			must(explore.Add(&inside, 1) == 1, "both are inside")
			explore.Add(&inside, -1)
			wants[me].Store(false)
		}
		together(func() { visit(0) }, func() { visit(1) })
	},
	"TryLock": func() {
		var m sync2.Mutex
		visit := func() {
			for !m.TryLock() {
			}
			m.Unlock()
		}
		together(visit, visit)
	},
	"State": func() {
		for other := uthread.Go(func() {}); other.State() != uthread.Dead; {
		}
	},
	"spin on a sleeper": func() {
		var l sync2.TicketLock
		visit := func() {
			l.Lock()
			uthread.Sleep(time.Hour)
			l.Unlock()
		}
		together(visit, visit)
	},
	"Yield for a ticker": func() {
		var ticks explore.Cell[int]
		uthread.Go(func() {
			for {
				uthread.Sleep(time.Second)
				explore.Add(&ticks, 1)
			}
		}, uthread.Daemon())
		for ticks.Load() < 2 {
			uthread.Yield()
		}
	},
}

func TestWaitingLoopsAreCoveredAndNotReported(t *testing.T) {
	for name, program := range waits {
		t.Run(name, func(t *testing.T) {
			eachStrategy(t, func(t *testing.T, opts explore.Options) {
				if opts.Runs = rig.Scale(1000); opts.Strategy == explore.Exhaustive {
					opts.Runs, opts.Preemptions = 0, bound(2)
				}
				result := explore.Run(opts, program)
				require.Nil(t, result.Failure, "%v", result.Failure)
				require.True(t, result.Complete || opts.Strategy != explore.Exhaustive)
			})
		})
	}
}

// polls end under any fair schedule, but nothing tells a search that they are waiting.
var polls = map[string]func(){
	"under a spin lock": func() {
		var l sync2.TASLock
		left := 50
		together(func() {
			for range 50 {
				l.Lock()
				left--
				l.Unlock()
			}
		}, func() {
			for done := false; !done; {
				l.Lock()
				done = left == 0
				l.Unlock()
			}
		})
	},
	"for a sleeper": func() {
		var done explore.Cell[bool]
		var attempts explore.Cell[int]
		together(func() {
			for range 60 {
				uthread.Sleep(time.Second)
			}
			done.Store(true)
		}, func() {
			for !done.Load() {
				explore.Add(&attempts, 1)
			}
		})
	},
	"two keep waking each other": func() {
		var stop explore.Cell[bool]
		ball := sync2.NewChan[int](0)
		together(func() {
			for range ball.All() {
			}
		}, func() { stop.Store(true) }, func() {
			for !stop.Load() {
				ball.Send(0)
			}
			ball.Close()
		})
	},
}

func TestStarvationIsNotTakenForLivelock(t *testing.T) {
	for name, program := range polls {
		t.Run(name, func(t *testing.T) {
			eachStrategy(t, func(t *testing.T, opts explore.Options) {
				opts.Runs, opts.MaxSteps = rig.Scale(200), 8000
				result := explore.Run(opts, program)
				require.Nil(t, result.Failure, "%v", result.Failure)
				require.False(t, result.Complete)
			})
		})
	}
}

func TestLivelockIsFoundShrunkAndReplayed(t *testing.T) {
	for name, c := range map[string]struct {
		program     func()
		preemptions int
	}{
		"each waits for the other to withdraw": {func() {
			var wants [2]explore.Cell[bool]
			visit := func(me int) {
				for wants[me].Store(true); wants[1-me].Load(); {
					uthread.Yield()
				}
				wants[me].Store(false)
			}
			together(func() { visit(0) }, func() { visit(1) })
		}, 1},
		"a masked spinner keeps the only CPU": {func() {
			var l sync2.SpinLock
			together(func() {
				defer timer.Mask().Restore()
				l.Lock()
				defer l.Unlock()
			}, func() {
				l.Lock()
				defer l.Unlock()
			})
		}, 1},
		"a masked bare loop": {func() {
			var flag explore.Cell[bool]
			uthread.Go(func() { flag.Store(true) })
			for timer.Mask(); !flag.Load(); {
			}
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			eachStrategy(t, func(t *testing.T, opts explore.Options) {
				opts.MaxSteps = 200
				f := explore.Search(opts, c.program)
				requireFailure(t, f, explore.ErrLivelock)
				require.Equal(t, c.preemptions, f.Preemptions)
				require.Less(t, len(f.Schedule), 50)
				require.Less(t, len(f.Story), 8000)
				require.Equal(t, f.String(), explore.Replay(f.Schedule, c.program).String())
			})
		})
	}
}

func TestCycleIsADeadlockThoughOthersKeepRunning(t *testing.T) {
	f := explore.Search(explore.Options{MaxSteps: 100}, func() {
		uthread.Go(func() {
			for {
				uthread.Sleep(time.Second)
			}
		}, uthread.Daemon())
		main := uthread.Self()
		_ = uthread.Go(func() { _ = main.Join() }).Join()
	})
	requireFailure(t, f, uthread.ErrDeadlock)
}

func TestGuardMasksSwitches(t *testing.T) {
	for name, protect := range map[string]func() (undo func()){
		"Mask": func() func() { return timer.Mask().Restore },
		"SetPreemptible": func() func() {
			uthread.Self().SetPreemptible(false)
			return func() { uthread.Self().SetPreemptible(true) }
		},
	} {
		for _, yields := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ",yields=", yields), func(t *testing.T) {
				sums := outcomes(t, 3, func(testing.TB) int {
					var n explore.Cell[int]
					add := func() {
						defer protect()()
						old := n.Load()
						if yields {
							uthread.Yield()
						}
						n.Store(old + 1)
					}
					together(add, add)
					return n.Load()
				})
				require.ElementsMatch(t, map[bool][]int{false: {2}, true: {1, 2}}[yields], sums)
			})
		}
	}
}

func TestTimeoutMayFireWheneverItCould(t *testing.T) {
	type outcome struct {
		unparked bool
		at       time.Duration
	}
	race := func(preemptions int, delay time.Duration) []outcome {
		return outcomes(t, preemptions, func(testing.TB) outcome {
			self := uthread.Self()
			uthread.Go(func() {
				uthread.Sleep(delay)
				self.Unpark()
			})
			return outcome{uthread.ParkTimeout(time.Minute), uthread.Now()}
		})
	}
	require.Equal(t, []outcome{{true, 0}}, race(explore.ZeroPreemptions, 0))
	require.ElementsMatch(t, []outcome{{true, 0}, {false, time.Minute}}, race(1, 0))
	require.ElementsMatch(t, []outcome{{true, time.Minute}, {false, time.Minute}}, race(explore.ZeroPreemptions, time.Minute))
	require.Equal(t, []outcome{{false, time.Minute}}, race(explore.ZeroPreemptions, time.Hour))
}

func TestNoWaitEndsEarly(t *testing.T) {
	explore.Check(t, explore.Options{Runs: rig.Scale(3000)}, func(t testing.TB) {
		nap := func(d time.Duration) func() {
			return func() {
				for range 2 {
					start := uthread.Now()
					uthread.Sleep(d)
					uthread.Work(time.Second)
					require.GreaterOrEqual(t, uthread.Now(), start+d+time.Second)
				}
			}
		}
		together(nap(time.Second), nap(time.Second), nap(time.Hour))
	})
}
