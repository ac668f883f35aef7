package uthread

import (
	"errors"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// Now returns the time since the caller's runtime started, on that runtime's clock. It panics outside
// a thread; there, use [Runtime.Now].
func Now() time.Duration { return mustBeThread("Now").rt.Now() }

// Now returns the time since r started, on its clock.
func (r *Runtime) Now() time.Duration {
	race.Hide()
	defer race.Show()
	return r.since(r.engine.now())
}

func (r *Runtime) since(now int64) time.Duration { return time.Duration(now - r.epoch) }

// Sleep blocks the calling thread for at least d. It returns at once if d is not positive. On an ordinary
// goroutine it is time.Sleep.
func Sleep(d time.Duration) {
	t := taskOf(tick.Current())
	switch {
	case t == nil:
		time.Sleep(d)
	case d > 0:
		wait.Step("Sleep", nil)
		t.enter()
		t.sleepUntil(wait.Later(t.rt.engine.now(), d))
		t.leave()
	}
}

func (t *task) sleepUntil(deadline int64) {
	t.BeginSleep()
	limit := wait.Limit{Deadline: deadline}
	park(&t.Thread, nil, limit.Unescaped())
	t.Bounded = false
}

// Work uses d of CPU time: by spinning or, in simulated time, by moving the clock. The thread can be
// preempted meanwhile, unless it is masked. It panics outside a thread.
func Work(d time.Duration) {
	t := mustBeThread("Work")
	if d <= 0 {
		return
	}
	if t.Simulated {
		wait.Step("Work", nil)
		if t.searched() {
			t.rt.searcher.work(t, d)
		} else {
			t.simulateWork(d)
		}
		return
	}
	// Each lap lasts as long as is left to do, and falls short only by the time spent off the CPU.
	for start, left := t.cpuTime(), d; left > 0; left = d - time.Duration(t.cpuTime()-start) {
		for end := wait.Later(gort.Nanotime(), left); gort.Nanotime() < end; {
			t.Poll() // a tick cannot interrupt the reading of the clock
		}
	}
}

// cpuTime returns how long the calling thread has run.
func (t *task) cpuTime() int64 {
	t.enter()
	ran, _ := t.rt.engine.times(t.thread)
	t.leave()
	return ran
}

// NextPeriod ends the current job of a thread made with [WithPeriod], and blocks until the next is released.
// It reports whether the job met its deadline. It panics in any other thread.
func NextPeriod() (met bool) {
	t := mustBeThread("NextPeriod")
	wait.Step("NextPeriod", nil)
	t.enter()
	defer t.leave()
	r, s := t.rt, t.thread.settings()
	if s.periodic == nil {
		panic(errors.New("uthread: NextPeriod in " + t.thread.label() + ", which was not made with WithPeriod"))
	}
	if met = r.since(r.engine.now())-s.release <= s.periodic.Deadline; !met {
		s.misses++
	}
	s.release = time.Duration(wait.Later(int64(s.release), s.periodic.Period))
	t.sleepUntil(wait.Later(r.epoch, s.release))
	return met
}
