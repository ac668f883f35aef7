package core

import (
	"slices"
	"strconv"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread/policy"
)

// A carrier without a CPU is one of three things:
//
//	a spare   waits for a CPU, and retires if none comes
//	a stray   still runs the thread that blocked it; that thread queues for a CPU when it is next masked or ticked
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

// handOff passes the CPU of k, which is locked or claimed, to spare. k becomes a stray.
func (r *Runtime) handOff(k, spare *Carrier) {
	k.blockedInGo(k.current)
	r.letStray(k, spare, handover{})
}

// blockedInGo takes t, which is not waiting in weft, off k's CPU.
func (k *Carrier) blockedInGo(t *TCB) {
	t.Kind = wait.Go
	t.Thread.SetState(Blocked)
	k.rt.Engine.Blocking(k, t.Thread, nil)
}

// letStray is the second half of handOff, for a thread that the engine has already taken off the CPU.
func (r *Runtime) letStray(k, spare *Carrier, h handover) {
	r.AddExternal(1)
	r.strays.Add(1)
	r.handOffs.Add(1)
	k.stray.Store(true)
	h.cpu = k.giveUpCPU()
	spare.post(h)
}

// strayCameHome queues the thread of a carrier that has no CPU. Unless the runtime is stopping, a thread
// gets a CPU back before it blocks or ends.
func (k *Carrier) strayCameHome(t *Thread, extra *tcbExtra, why Cause) {
	r := k.rt
	if why != ByBlock && why != ByExit && !r.stopping.Load() && (extra == nil || !extra.eviction.end()) {
		t.SetState(Runnable)
		r.Engine.Ready(t, policy.Woken, nil)
	}
	if k.stray.Swap(false) {
		r.AddExternal(-1)
		r.strays.Add(-1)
	}
	k.aside.Store(false)
}

// StepOut begins uthread.Blocking. It gives up the CPU, if there is a spare to take it, and unmasks the calling thread.
// It returns the mask count, for StepIn. Both are for the program.
//
//go:norace
func (t *TCB) StepOut() (masks int32) {
	t.Enter()
	if masks = t.Masks - 1; masks > 0 {
		t.releaseGuard()
	}
	Hidden(func() {
		r, k := t.Runtime, t.carrier()
		if k.lock(); k.cpu != nil && r.Virtual == nil {
			if spare := r.reserveSpare(); spare != nil {
				k.line.Idle.Store(true)
				k.line.Arm(0)
				k.line.Served(0)
				k.aside.Store(true)
				r.handOff(k, spare)
			}
		}
		k.unlock()
	})
	t.SetMasks(0)
	return masks
}

// StepIn waits for a CPU, which masking does for any stray, and restores the mask count.
//
//go:norace
func (t *TCB) StepIn(masks int32) {
	t.Enter()
	if masks > 0 {
		t.acquireGuard()
	}
	t.SetMasks(masks + 1)
	t.Leave()
}
