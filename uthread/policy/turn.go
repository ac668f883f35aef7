package policy

import "time"

// A turn is a task's place among those of equal rank, and the slice that goes with that place.
type turn struct {
	ticket uint64        // lower goes first
	began  time.Duration // the task's CPUTime when the slice began
}

// rest returns how much of a slice of the given length t has still to use. It may be negative.
func (u *turn) rest(t *Task, length time.Duration) time.Duration {
	if length == Forever {
		return Forever
	}
	return length - (t.CPUTime - u.began)
}

// tickets hands out places in increasing order.
type tickets struct{ last uint64 }

func (k *tickets) next() uint64 {
	k.last++
	return k.last
}

// requeue is round robin among equals: t goes to the back with a fresh slice, unless it was displaced
// with some of its slice left.
func (k *tickets) requeue(u *turn, t *Task, why Reason, length time.Duration) {
	if why != Displaced || u.rest(t, length) <= 0 {
		*u = turn{ticket: k.next(), began: t.CPUTime}
	}
}

// quantum returns t's own slice, or else the given one, or else Forever.
func quantum(t *Task, otherwise time.Duration) time.Duration {
	switch {
	case t.Quantum > 0:
		return t.Quantum
	case otherwise > 0:
		return otherwise
	}
	return Forever
}

// until returns how long it is from now to at, or Forever if at never comes.
func until(at, now time.Duration) time.Duration {
	if at == Forever {
		return Forever
	}
	return at - now
}

// after returns the time d after at, or Forever if the clock does not reach that far.
func after(at, d time.Duration) time.Duration {
	if at > Forever-d {
		return Forever
	}
	return at + d
}

// milliseconds is the unit in which the built-in policies publish times.
func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
