package uthread

import (
	"errors"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Now returns the time since the caller's runtime started, on that runtime's clock. It panics outside
// a thread; there, use [Runtime.Now].
func Now() time.Duration { return runtimeOf(core.MustBeThread("Now").Runtime).Now() }

// Now returns the time since r started, on its clock.
func (r *Runtime) Now() (now time.Duration) {
	core.Hidden(func() { now = r.core.Since(r.core.Engine.Now()) })
	return now
}

// Sleep blocks the calling thread for at least d. It returns at once if d is not positive. On an ordinary
// goroutine it is time.Sleep.
func Sleep(d time.Duration) {
	t := core.Current()
	switch {
	case t == nil:
		time.Sleep(d)
	case d > 0:
		wait.Step("Sleep", nil)
		t.EnterScheduler()
		t.SleepUntil(wait.Later(t.Runtime.Engine.Now(), d))
		t.LeaveScheduler()
	}
}

// Work uses d of CPU time: by spinning or, in simulated time, by moving the clock. The thread can be
// preempted meanwhile, unless it is masked. It panics outside a thread.
func Work(d time.Duration) {
	t := core.MustBeThread("Work")
	if d <= 0 {
		return
	}
	if virtual := t.Runtime.Virtual; virtual != nil {
		wait.Step("Work", nil)
		virtual.Work(t, d)
		return
	}
	// Each lap lasts as long as is left to do, and falls short only by the time spent off the CPU.
	for start, left := cpuTime(t), d; left > 0; left = d - time.Duration(cpuTime(t)-start) {
		for end := wait.Later(gort.Nanotime(), left); gort.Nanotime() < end; {
			t.Poll() // a tick cannot interrupt the reading of the clock
		}
	}
}

// cpuTime returns how long the calling thread has run.
func cpuTime(t *core.TCB) int64 {
	t.EnterScheduler()
	ran, _ := t.Runtime.Engine.Times(t.Thread)
	t.LeaveScheduler()
	return ran
}

// NextPeriod ends the current job of a thread made with [WithPeriod], and blocks until the next is released.
// It reports whether the job met its deadline. It panics in any other thread.
func NextPeriod() (met bool) {
	t := core.MustBeThread("NextPeriod")
	wait.Step("NextPeriod", nil)
	t.EnterScheduler()
	defer t.LeaveScheduler()
	if t.Thread.Extra().Periodic == nil {
		panic(errors.New("uthread: NextPeriod in " + t.Thread.Label() + ", which was not made with WithPeriod"))
	}
	met = t.EndJob()
	t.AwaitRelease()
	return met
}
