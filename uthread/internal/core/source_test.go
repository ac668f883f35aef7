package core_test

import (
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
)

// A countedSource counts the polls that one OS thread makes.
type countedSource struct{ tid, polls atomic.Int64 }

func (s *countedSource) Poll() {
	if s.tid.Load() == int64(unix.Gettid()) {
		s.polls.Add(1)
	}
}

func (*countedSource) Sleep(int64) {}
func (*countedSource) Interrupt()  {}

func TestBusyCPUPollsForItself(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		var source countedSource
		self := core.Current()
		self.Runtime.SetSource(&source)
		section := tick.Enter()
		self.BeginPoll()
		section.Leave()
		defer self.Runtime.EndPoll()
		rig.SpinUntil(t, func() bool {
			source.tid.Store(int64(unix.Gettid()))
			return source.polls.Load() > 10
		})
	})
}
