// Package explore finds concurrency bugs by running a program under many schedules, and replays the one that fails.
//
// The program is ordinary uthread, sync2 and timer code. It runs in simulated time. Each weft operation is a step before
// which the search may switch threads or fire a timeout, unless the thread is masked and [Options] has only one CPU.
// A plain variable is read and written between steps, so a variable that threads share without a lock should be
// a [Cell].
//
//	func TestCounter(t *testing.T) {
//		explore.Check(t, explore.Options{}, func(t testing.TB) {
//			var n explore.Cell[int]
//			other := uthread.Go(func() { n.Store(n.Load() + 1) })
//			n.Store(n.Load() + 1)
//			other.Join()
//			require.Equal(t, 2, n.Load())
//		})
//	}
//
// A run fails if a thread panics, an assertion fails, the threads deadlock, or they do not end. The schedule is then
// shrunk to few preemptions, told as a story, and encoded as a short string for [Replay].
//
// The program is run many times, so it must make its own state each time, and must do the same thing under the same
// schedule: no map order, real time, random numbers or goroutines may decide what it does. Its threads share one
// goroutine, so they must not wait for each other through Go's channels or package sync.
//
// Any number of searches may go on at once, on different goroutines, if their programs share nothing.
package explore
