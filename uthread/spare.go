package uthread

import (
	"errors"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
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
	cpu  *cpu
	prev *Thread // has come home and has to be rescheduled
	why  cause
	next *Thread // is bound to the carrier and has been chosen
	due  int64   // when next's tick is due
}

const spareLifetime = time.Second

// allCarriers counts the carriers of every runtime.
var allCarriers atomic.Int32

// reserveSpare returns a carrier that is waiting for post, or nil at the limit.
func (r *Runtime) reserveSpare() *carrier {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.spares) == 0 && !r.mayHire(r.cfg.MaxSpares) {
		return nil
	}
	return r.takeSpare()
}

// mayHire reports whether another carrier would be within a limit on the spares. r.mu is held.
func (r *Runtime) mayHire(limit int) bool {
	return len(r.carriers)-len(r.cpus) < limit && allCarriers.Load() < maxCarriers
}

// takeSpare is reserveSpare with no limit. r.mu is held.
func (r *Runtime) takeSpare() *carrier {
	last := len(r.spares) - 1
	if last < 0 {
		return r.newCarrier(nil)
	}
	k := r.spares[last]
	r.spares = r.spares[:last]
	return k
}

// newCarrier starts a carrier that waits for post. r.mu is held.
func (r *Runtime) newCarrier(started chan<- error) *carrier {
	k := &carrier{rt: r, core: -1, due: wait.Never}
	k.Server, k.Period = k, time.Millisecond
	k.Idle.Store(true)
	k.Attention.Store(tick.Lost)
	if !fence.LightSuffices() {
		k.Attention.Or(tick.Fenced)
	}
	if r.cfg.CPUs == 1 || r.cfg.Virtual {
		k.GuardKey = r.guardKey()
	}
	r.carriers = append(r.carriers, k)
	allCarriers.Add(1)
	race.Go(func() { k.main(started) })
	return k
}

func (r *Runtime) carrierEnded(k *carrier) {
	r.mu.Lock()
	r.carriers = slices.DeleteFunc(r.carriers, func(other *carrier) bool { return other == k })
	r.ticks += k.Ticks
	r.mu.Unlock()
	allCarriers.Add(-1)
	if r.stopping.Load() {
		r.monitor.wake()
	}
}

// post gives a CPU to a reserved or bound carrier. An empty handover dismisses it.
func (k *carrier) post(h handover) {
	k.mail = h
	k.hasMail.Store(1)
	wakeOne(&k.hasMail)
}

// awaitCPU waits for post, and reports false if k should end instead.
func (k *carrier) awaitCPU(bound bool) bool {
	r := k.rt
	k.Idle.Store(true)
	k.Arm(0)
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

func (r *Runtime) unlistSpare(k *carrier) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.Index(r.spares, k)
	if i >= 0 {
		r.spares = slices.Delete(r.spares, i, i+1)
	}
	return i >= 0
}

// takeMail makes k, which is locked, the owner of the CPU that it was posted.
func (k *carrier) takeMail() handover {
	h := k.mail
	k.mail = handover{}
	k.hasMail.Store(0)
	k.cpu = h.cpu
	k.Forgive() // its last thread may have been evicted
	k.Idle.Store(false)
	k.Attention.And(^uint32(tick.Lost))
	h.cpu.owner.Store(k)
	if k.rt.stopping.Load() { // stop looks at the owners after it has set this
		k.Attention.Or(stopping)
	}
	if h.cpu.core >= 0 {
		k.bindCore(h.cpu.core)
	}
	if now := gort.Nanotime(); h.next != nil {
		k.armBy(max(h.due, wait.Later(now, timer.MinPeriod)), now)
		if h.cpu.rung.Swap(false) { // it was interrupted on its way here
			k.Attention.Or(tick.Pending)
		}
	}
	return h
}

// giveUpCPU detaches k, which is locked or claimed, from its CPU.
func (k *carrier) giveUpCPU() *cpu {
	c := k.cpu
	k.cpu = nil
	k.Attention.Or(tick.Lost)
	c.owner.Store(nil)
	if k.Attention.Load()&tick.Pending != 0 {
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
			r.stop(r.carrierLimitError())
		}
	}
	h.cpu.down.Store(true)
}

// carrierPatience is how long a CPU may wait for a spare before the runtime gives up.
const carrierPatience = 2 * time.Second

func (r *Runtime) carrierLimitError() error {
	return &report{err: ErrCarrierLimit, suffix: ": Config.MaxSpares allows " + strconv.Itoa(r.cfg.MaxSpares) + ", and the process " +
		strconv.Itoa(maxCarriers) + "; each thread that is blocked in the Go runtime or a system call, or that has " +
		"locked its OS thread, needs one. Wait in package sync2, Sleep or WaitReadable instead"}
}

// handOff passes the CPU of k, which is locked or claimed, to spare. k becomes a stray.
func (r *Runtime) handOff(k, spare *carrier) {
	k.blockedInGo(k.current)
	r.letStray(k, spare, handover{})
}

// blockedInGo takes t, which is not waiting in weft, off k's CPU.
func (k *carrier) blockedInGo(t *task) {
	t.Kind = wait.Go
	t.thread.setState(Blocked)
	k.rt.engine.blocking(k, t.thread, nil)
}

// letStray is handOff once the engine has been told.
func (r *Runtime) letStray(k, spare *carrier, h handover) {
	r.external.Add(1)
	r.strays.Add(1)
	r.handOffs.Add(1)
	k.stray.Store(true)
	h.cpu = k.giveUpCPU()
	spare.post(h)
}

// strayCameHome queues the thread of a carrier that has no CPU. Unless the runtime is stopping, a thread
// gets a CPU back before it blocks or ends.
func (k *carrier) strayCameHome(t *Thread, rare *taskRare, why cause) {
	r := k.rt
	if why != blocked && why != ended && !r.stopping.Load() && (rare == nil || !rare.eviction.end()) {
		t.setState(Runnable)
		r.engine.ready(t, policy.Woken, nil)
	}
	if k.stray.Swap(false) {
		r.external.Add(-1)
		r.strays.Add(-1)
	}
	k.aside.Store(false)
}

// Blocking calls fn, which is expected to block in the Go runtime or the kernel, without a CPU, and then
// waits for one. Other threads run meanwhile, even if the caller is masked. It costs two switches of
// OS thread. Outside a thread, and in simulated time, it just calls fn.
func Blocking(fn func()) {
	if fn == nil {
		panic(errors.New("uthread: Blocking with a nil function"))
	}
	t := taskOf(tick.Current())
	if t == nil {
		fn()
		return
	}
	defer t.stepIn(t.stepOut())
	fn()
}

// stepOut gives up the CPU, if there is a spare to take it, and unmasks. It returns the mask count.
//
//go:norace
func (t *task) stepOut() (masks int32) {
	t.enter()
	r, k := t.rt, t.carrier()
	if masks = t.Masks - 1; masks > 0 {
		race.Release(k.GuardKey)
	}
	if k.lock(); k.cpu != nil && !r.cfg.Virtual {
		if spare := r.reserveSpare(); spare != nil {
			k.Idle.Store(true)
			k.Arm(0)
			k.Served(0)
			k.aside.Store(true)
			r.handOff(k, spare)
		}
	}
	k.unlock()
	race.Show()
	t.SetMasks(0)
	return masks
}

//go:norace
func (t *task) stepIn(masks int32) {
	t.Enter()
	if masks > 0 {
		race.Acquire(t.carrier().GuardKey)
	}
	t.SetMasks(masks + 1)
	t.Leave()
}
