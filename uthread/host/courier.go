package host

import (
	"errors"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/inspect"
)

// How often the courier looks for deadlock: soon after the start, and then less often.
const (
	firstLook = 10 * time.Millisecond
	lastLook  = 500 * time.Millisecond
)

// courier is a goroutine that delivers the runtime's mail, sees to fatal signals, and looks for deadlock.
func courier() {
	bell := (*atomic.Uint32)(unsafe.Pointer(&link.bell)) // an atomic.Uint32 is that one word
	race.Hide()
	for period, answered := firstLook, false; ; {
		rung := futex.WaitTimeout(bell, 0, period) == nil
		bell.Store(0)
		if !given.Virtual {
			deliver()
		} else if rung {
			home.Duties.Add(outside{})
			home.CPUs[0].Ring()
		}
		if atomic.LoadUint32(&link.signal) != 0 && !answered {
			answered = true
			race.Go(lastWords)
		}
		if !rung && !given.Foreign {
			if period = min(2*period, lastLook); deadlocked() {
				race.Go(func() { fail(deadlock()) })
				return
			}
		}
	}
}

func deliver() {
	link.deliver()
	alarm() // for the timers of goroutines and masked threads
}

// outside is the courier's work in simulated time. The carrier does it there, so that the clock cannot move meanwhile.
type outside struct{}

func (outside) Discharge(tick.Section) {
	if home.AwaitsOutside() {
		link.settle()
	}
	deliver()
}

// deadlocked reports whether nothing can ever run again.
func deadlocked() bool {
	before, blocked := allBlocked()
	if !blocked || !link.quiet() {
		return false
	}
	after, blocked := allBlocked()
	return blocked && after == before
}

func allBlocked() (switches uint64, blocked bool) {
	for _, r := range runtimes.list() {
		n, blocked := inspect.AllBlocked(r)
		if !blocked || r != home && (r.Config.Isolated && r.CutOff() || inspect.FindCycle(r) != nil) { // its Run will return an error
			return 0, false
		}
		switches += n
	}
	return switches, true
}

// deadlock says who waits where.
func deadlock() error {
	var text strings.Builder
	text.WriteString("all threads are asleep - deadlock!")
	core.Hidden(func() {
		for _, r := range runtimes.list() {
			if _, threads, found := strings.Cut(inspect.Deadlock(r, nil).Error(), "\n"); found && r == home {
				text.WriteString("\n" + threads)
			} else if found {
				text.WriteString("\nand in a runtime that the program started:\n" + threads)
			} else if r == home {
				text.WriteString("\n  main has called runtime.Goexit, and the other threads have ended")
			}
		}
	})
	return errors.New(text.String())
}
