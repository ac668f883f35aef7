package core

import (
	"slices"
	"strconv"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/timer"
)

// A carrier without a CPU is one of three things:
//
//	a spare   waits for a CPU, and retires if none comes
//	a stray   still runs the thread that blocked it; see stray.go
//	bound     waits for a CPU to run the one thread that has locked its OS thread

// A handover passes a CPU to a carrier, with what the last one left undone.
type handover struct {
	cpu  *CPU
	prev *Thread // has come home and has to be rescheduled
	why  Cause
	next *Thread // is bound to the carrier and has been chosen
	due  int64   // when next's tick is due
}

const (
	spareLifetime = time.Second
	// maxCarriers keeps all runtimes together clear of the 10,000 OS threads at which Go ends the program.
	maxCarriers = 8000
)

// reserveSpare returns a carrier that is waiting for post, or nil at the limit.
func (r *Runtime) reserveSpare() *Carrier {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.spares) == 0 && !r.mayHire(r.Config.MaxSpares) {
		return nil
	}
	return r.takeSpare()
}

// mayHire reports whether another carrier would be within a limit on the spares. r.mu is held.
func (r *Runtime) mayHire(limit int) bool {
	return len(r.carriers)-len(r.CPUs) < limit && allCarriers.Load() < maxCarriers
}

// takeSpare is reserveSpare with no limit. r.mu is held.
func (r *Runtime) takeSpare() *Carrier {
	last := len(r.spares) - 1
	if last < 0 {
		return r.newCarrier(nil)
	}
	k := r.spares[last]
	r.spares = r.spares[:last]
	return k
}

// post gives a CPU to a reserved or bound carrier. An empty handover dismisses it.
func (k *Carrier) post(h handover) {
	k.mail = h
	k.hasMail.Store(1)
	wakeOne(&k.hasMail)
}

// awaitCPU waits for post, and reports false if k should end instead.
func (k *Carrier) awaitCPU(bound bool) bool {
	r := k.rt
	k.line.Idle.Store(true)
	k.line.Arm(0)
	k.due = wait.Never
	retireAt := int64(wait.Never)
	if k.served && !bound { // a new carrier is already reserved
		r.mu.Lock()
		r.spares = append(r.spares, k)
		r.mu.Unlock()
		retireAt = wait.Later(gort.Nanotime(), spareLifetime)
	}
	for k.hasMail.Load() == 0 {
		switch {
		case r.down.Load(), r.stopping.Load() && r.unlistSpare(k):
			return false
		case gort.Nanotime() >= retireAt:
			if r.unlistSpare(k) {
				return false
			}
			retireAt = wait.Never // it has just been reserved
		}
		sleepOn(&k.hasMail, 0, retireAt)
	}
	k.served = true
	return k.mail.cpu != nil
}

func (r *Runtime) unlistSpare(k *Carrier) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.Index(r.spares, k)
	if i >= 0 {
		r.spares = slices.Delete(r.spares, i, i+1)
	}
	return i >= 0
}

// takeMail makes k, which is locked, the owner of the CPU that it was posted.
func (k *Carrier) takeMail() handover {
	h := k.mail
	k.mail = handover{}
	k.hasMail.Store(0)
	k.cpu = h.cpu
	k.line.Forgive() // its last thread may have been evicted
	k.line.Idle.Store(false)
	k.line.Attention.And(^uint32(tick.Lost))
	h.cpu.owner.Store(k)
	if k.rt.stopping.Load() { // Stop looks at the owners after it has set this
		k.line.Attention.Or(tick.Stopping)
	}
	if h.cpu.core >= 0 {
		k.bindCore(h.cpu.core)
	}
	if now := gort.Nanotime(); h.next != nil {
		k.ArmBy(max(h.due, wait.Later(now, timer.MinPeriod)), now)
		if h.cpu.rung.Swap(false) { // it was interrupted on its way here
			k.line.Attention.Or(tick.Pending)
		}
	}
	return h
}

// giveUpCPU detaches k, which is locked or claimed, from its CPU.
func (k *Carrier) giveUpCPU() *CPU {
	c := k.cpu
	k.cpu = nil
	k.line.Attention.Or(tick.Lost)
	c.owner.Store(nil)
	if k.line.Attention.Load()&tick.Pending != 0 {
		c.rung.Store(true)
	}
	c.returnCredit()
	return c
}

// passOn finds a carrier for the CPU of one that a thread has bound, waiting for one if it must.
func (r *Runtime) passOn(h handover) {
	var waited stopwatch
	for b := (gort.Backoff{}); !r.stopping.Load(); b.Wait() {
		if spare := r.reserveSpare(); spare != nil {
			spare.post(h)
			return
		}
		if waited.read(0) > carrierPatience {
			r.Stop(r.carrierLimitError())
		}
	}
	h.cpu.down.Store(true)
}

// carrierPatience is how long a CPU may wait for a spare before the runtime gives up.
const carrierPatience = 2 * time.Second

func (r *Runtime) carrierLimitError() error {
	return Wrap("", ErrCarrierLimit, ": Config.MaxSpares allows "+strconv.Itoa(r.Config.MaxSpares)+", and the process "+
		strconv.Itoa(maxCarriers)+"; each thread that is blocked in the Go runtime or a system call, or that has "+
		"locked its OS thread, needs one. Wait in package sync2, Sleep or WaitReadable instead")
}
