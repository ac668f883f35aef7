package core

import (
	"time"

	"github.com/weft/weft/internal/wait"
)

// The jobs of a periodic thread. The thread itself calls these, in the scheduler.

// EndJob reports whether the current job has met its deadline, and counts a miss if not.
func (t *TCB) EndJob() (met bool) {
	r, thread := t.Runtime, t.Thread
	if met = r.Since(r.Engine.Now()) <= thread.deadline(); !met {
		thread.extra.Misses++
		thread.mark(Missed, thread.deadline())
	}
	return met
}

// AwaitRelease blocks until the next job is released.
func (t *TCB) AwaitRelease() {
	x := t.Thread.extra
	x.Release = time.Duration(wait.Later(int64(x.Release), x.Periodic.Period))
	t.Thread.noteRelease()
	t.SleepUntil(wait.Later(t.Runtime.Epoch, x.Release))
}

func (t *Thread) deadline() time.Duration {
	return time.Duration(wait.Later(int64(t.extra.Release), t.extra.Periodic.Deadline))
}

func (t *Thread) noteRelease() {
	t.mark(Released, t.extra.Release)
	t.mark(Due, t.deadline())
}

func (t *Thread) mark(kind NoteKind, at time.Duration) {
	t.Runtime.Note(Note{Time: at, Kind: kind, CPU: -1, Thread: t.ID})
}
