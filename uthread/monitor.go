package uthread

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// The monitor is a goroutine that does what the carriers cannot do for themselves. It hands off the CPU of one that is
// blocked or cannot be interrupted, stops a stray that has come unblocked, makes up for lost ticks and looks for
// deadlock. While the runtime is idle it sleeps.
type monitor struct {
	rt          *Runtime
	state       atomic.Uint32 // a futex word
	deadlocked  atomic.Bool   // the simulation has stalled for good
	firstExited atomic.Bool   // thread 1 has called runtime.Goexit
	unheard     atomic.Bool   // the runtime failed before Stop was called

	clock       stopwatch // the monitor's own: the times below, and in observations, are on it
	contendedAt int64     // when a carrier last blocked on a Go lock
	nextSearch  int64     // for cycles
	stillSince  int64     // when simulated time last moved
	stillAt     int64
	searchedAt  int64
	lockWaiters int // strays that are blocked on Go locks
}

// The values of monitor.state.
const (
	watching uint32 = iota
	dormant
	prodded
)

const (
	pass      = time.Millisecond
	quickPass = 200 * time.Microsecond // to confirm that a carrier is blocked
	strayPass = 20 * time.Millisecond  // the longest, while only strays are left to watch
	idleDelay = 5 * time.Millisecond   // of idleness before the monitor goes dormant
)

// An observation is what the monitor last saw of a carrier.
type observation struct {
	blockedAt int64 // when it was first seen blocked, or 0
	switches  uint64
	syscall   uint32
	warned    bool
	starvedAt int64 // when it first needed a spare that was not to be had
}

// rouse is called by a CPU that has stopped being idle.
func (m *monitor) rouse() {
	if m.state.Load() == dormant {
		m.wake()
	}
}

func (m *monitor) wake() {
	m.state.Store(prodded)
	wakeOne(&m.state)
}

func (m *monitor) now() int64 { return int64(m.clock.read(0)) }

func (m *monitor) sleep(d time.Duration) {
	sleepOn(&m.state, watching, wait.Later(gort.Nanotime(), d))
	m.clock.read(d)
	m.state.Store(watching)
}

func (m *monitor) run() {
	race.Hide()
	r := m.rt
	busyAt, switches := m.now(), uint64(0)
	for !r.stopping.Load() {
		now := m.now()
		suspicious := m.watchCPUs(now)
		m.watchStrays()
		m.upkeep(now)
		asleep := r.asleep()
		if latest := r.switches(); !asleep || latest != switches { // a CPU may have been busy between passes
			busyAt, switches = m.now(), latest
		}
		if asleep && r.cfg.Isolated && !r.cfg.Virtual {
			r.checkAllBlocked()
		}
		switch idle := time.Duration(now - busyAt); {
		case suspicious:
			m.sleep(quickPass)
		case idle < idleDelay:
			m.sleep(pass)
		default:
			if m.doze(now, idle) {
				busyAt = m.now()
			}
		}
	}
	if m.contendedAt != 0 {
		gort.ForgetContention()
	}
	r.shutDown()
}

// doze sleeps while every CPU does, and reports whether one woke it.
func (m *monitor) doze(now int64, idle time.Duration) (roused bool) {
	r := m.rt
	until := min(m.warnOfFailures(now), m.warnOfGoexit(now, idle))
	if m.searchedAt < now-int64(idle) { // not since the last thread blocked
		until = min(until, max(m.nextSearch, now))
	}
	if r.strays.Load() > 0 {
		until = min(until, wait.Later(now, min(idle/4, strayPass)))
	}
	// A CPU stops being asleep before it looks at state.
	if m.state.CompareAndSwap(watching, dormant) && r.asleep() && !r.stopping.Load() {
		planned := policy.Forever
		if until != wait.Never {
			planned = time.Duration(max(until-now, 0))
		}
		sleepOn(&m.state, dormant, wait.Later(gort.Nanotime(), planned))
		m.clock.read(planned)
	}
	return m.state.Swap(watching) == prodded
}

// asleep reports whether every CPU is.
func (r *Runtime) asleep() bool {
	for _, c := range r.cpus {
		if c.sleep.Load() != asleep {
			return false
		}
	}
	return true
}

func (r *Runtime) switches() (total uint64) {
	for _, c := range r.cpus {
		total += c.switches
	}
	return total
}

// watchCPUs reports whether it would like another look soon.
func (m *monitor) watchCPUs(now int64) (suspicious bool) {
	for _, c := range m.rt.cpus {
		k := c.owner.Load()
		if k == nil {
			suspicious = true
			continue
		}
		seen, t := &k.watch, k.carried()
		if t == nil {
			*seen = observation{}
			continue
		}
		if c.stride > 0 || gort.Tracing() {
			k.Attention.Or(sample)
		}
		overdue := k.Remind(k.due < gort.Nanotime())
		reason := k.WaitReason()
		if strings.HasPrefix(reason, "sleep") && k.InBubble() {
			m.rt.warnOnce(&m.rt.warnedOfBubble, bubbleWarning)
		}
		switches, syscall := c.switches, k.SyscallID()
		switch {
		case reason == "":
			seen.blockedAt, seen.warned, seen.starvedAt = 0, false, 0
		case seen.blockedAt == 0 || switches != seen.switches || reason == gort.InSyscall && syscall != seen.syscall && !overdue:
			seen.blockedAt, seen.switches, seen.syscall = now, switches, syscall
			suspicious = true
		case m.rt.cfg.Virtual:
		case t.Masks > 0:
			m.watchMasked(k, t, reason, time.Duration(now-seen.blockedAt))
		default:
			suspicious = m.relieve(c, k, reason, now) || suspicious
		}
		if k.Evasive() && t.Masks == 0 {
			m.evict(c, k)
		}
	}
	return suspicious
}

func isLock(reason string) bool {
	return strings.Contains(reason, "Mutex") || reason == "semacquire"
}

// relieve hands off the CPU of a blocked carrier, and reports whether it is worth looking again soon.
func (m *monitor) relieve(c *cpu, k *carrier, reason string, now int64) bool {
	r, seen := m.rt, &k.watch
	blockedFor := time.Duration(now - seen.blockedAt)
	if isLock(reason) {
		k.NoteContention()
		m.contendedAt = now
		// The next thread may well block on the same lock. The longer its line, the longer we let it clear.
		if blockedFor < min(time.Duration(m.lockWaiters)*pass, strayPass) {
			return false
		}
	}
	if blockedFor < quickPass/2 {
		return true
	}
	owner := c.tryClaim()
	if owner == nil {
		return true
	}
	defer owner.unclaim()
	if t := k.current; owner != k || t == nil || t.Masks != 0 || k.WaitReason() == "" {
		return true
	}
	spare := r.reserveSpare()
	if spare == nil {
		if seen.starvedAt == 0 {
			seen.starvedAt = now
		} else if time.Duration(now-seen.starvedAt) > carrierPatience {
			r.stop(r.carrierLimitError())
		}
		return false
	}
	if isLock(reason) { // one of the preempted threads probably holds it
		c.queue.promote(1<<14, func(t *Thread) bool { return t.task != nil && t.task.Interrupted() })
	}
	r.handOff(k, spare)
	k.Attention.Or(tick.Pending)
	*seen = observation{}
	return true
}

// watchStrays sends a tick to each stray that has come unblocked, and so is running without a CPU.
func (m *monitor) watchStrays() {
	m.lockWaiters = 0
	if m.rt.strays.Load() == 0 {
		return
	}
	for _, k := range m.rt.listCarriers() {
		if !k.stray.Load() || k.aside.Load() {
			continue
		}
		if reason := k.WaitReason(); reason == "" {
			k.Kick()
		} else if isLock(reason) {
			m.lockWaiters++
		}
	}
}

func (m *monitor) upkeep(now int64) {
	r := m.rt
	gort.KeepHook()
	if m.contendedAt != 0 && now-m.contendedAt > int64(time.Second) {
		m.contendedAt = 0
		gort.ForgetContention()
	}
	if now >= m.nextSearch {
		m.warnOfFailures(now)
		r.checkCycles()
		m.searchedAt = now
		done := m.now()
		m.nextSearch = done + max(int64(20*time.Millisecond), 100*(done-now))
	}
	if r.cfg.Virtual {
		m.watchSimulation(now)
		return
	}
	if err := tick.KeepHandler(); err != nil {
		r.stop(err)
	}
	r.duties.discharge(tick.Section{}) // a simulation sees to its own, before its clock moves
	if r.stealer != nil {
		r.stealer.watch(now)
	}
	// The CPU that should wake the next sleeper may be masked, while another could run it.
	if now := gort.Nanotime(); r.timers.earliest() < now-int64(pass) && len(r.cpus) > 1 {
		for t := r.timers.expire(now); t != nil; t = r.timers.expire(now) {
			r.engine.ready(t, policy.Woken, nil)
		}
	}
}
