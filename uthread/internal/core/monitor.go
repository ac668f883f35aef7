package core

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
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
	firstExited atomic.Bool   // thread 1 has called runtime.Goexit
	unheard     atomic.Bool   // the runtime failed before Close

	lookedAt int64 // on the real clock; see RoughNow

	clock       stopwatch // the monitor's own: the times below, and in observations, are on it
	contendedAt int64     // when a carrier last blocked on a Go lock
	nextCheck   int64     // for cycles, and for failures to warn of
	checkedAt   int64
	lockWaiters int // strays that are blocked on Go locks
}

// The values of monitor.state.
const (
	watching uint32 = iota // it looks again when its period is up
	dormant                // it sleeps until a CPU wakes it
	prodded                // it has been asked to look now
)

// MonitorPeriod is how often the monitor looks at a busy runtime.
const MonitorPeriod = time.Millisecond

const (
	quickPeriod = 200 * time.Microsecond // to confirm that a carrier is blocked
	strayPeriod = 20 * time.Millisecond  // the longest, while only strays are left to watch
	idleDelay   = 5 * time.Millisecond   // of idleness before the monitor goes dormant
)

// An observation is what the monitor last saw of a carrier.
type observation struct {
	blockedAt int64  // when it was first seen blocked, or 0
	switches  uint64 // of its CPU then; if this or the next has changed, it is blocked anew
	syscall   uint32
	warned    bool  // of its being blocked while masked
	starvedAt int64 // when it first needed a spare that was not to be had
}

// rouse is called by a CPU that has stopped being idle.
func (m *monitor) rouse() {
	if m.state.Load() == dormant {
		m.rt.WakeMonitor()
	}
}

// WakeMonitor makes the monitor look now, and call Engine.Watch.
func (r *Runtime) WakeMonitor() {
	r.monitor.state.Store(prodded)
	wakeOne(&r.monitor.state)
}

func (m *monitor) now() int64 { return int64(m.clock.read(0)) }

func (m *monitor) sleep(d time.Duration) {
	sleepOn(&m.state, watching, wait.Later(gort.Nanotime(), d))
	m.clock.read(d)
	m.state.Store(watching)
}

func (m *monitor) run() {
	r := m.rt
	busyAt, switches := m.now(), uint64(0)
	for !r.stopping.Load() {
		now := m.now()
		m.lookedAt = gort.Nanotime()
		suspicious := m.watchCPUs(now)
		m.watchStrays()
		m.upkeep(now)
		asleep := r.allAsleep()
		if latest := r.switches(); !asleep || latest != switches { // a CPU may have been busy between two looks
			busyAt, switches = m.now(), latest
		}
		if asleep && r.Config.Isolated && r.Virtual == nil {
			r.observer.CheckAllBlocked(r)
		}
		switch idle := time.Duration(now - busyAt); {
		case suspicious:
			m.sleep(quickPeriod)
		case idle < idleDelay:
			m.sleep(MonitorPeriod)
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
	r.gone.Store(true)
}

// doze sleeps while every CPU does, and reports whether one woke it.
func (m *monitor) doze(now int64, idle time.Duration) (roused bool) {
	r := m.rt
	until := min(m.warnOfFailures(now), m.warnOfGoexit(now, idle))
	if m.checkedAt < now-int64(idle) { // it has not looked for cycles since the last thread blocked
		until = min(until, max(m.nextCheck, now))
	}
	if r.strays.Load() > 0 {
		until = min(until, wait.Later(now, min(idle/4, strayPeriod)))
	}
	// A CPU stops being asleep before it looks at state.
	if m.state.CompareAndSwap(watching, dormant) && r.allAsleep() && !r.stopping.Load() {
		planned := policy.Forever
		if until != wait.Never {
			planned = time.Duration(max(until-now, 0))
		}
		sleepOn(&m.state, dormant, wait.Later(gort.Nanotime(), planned))
		m.clock.read(planned)
	}
	return m.state.Swap(watching) == prodded
}

// watchCPUs finds the carriers that are blocked, or that ticks cannot interrupt. It takes two looks to tell that one is
// blocked, so it reports whether it would like another soon.
func (m *monitor) watchCPUs(now int64) (suspicious bool) {
	for _, c := range m.rt.CPUs {
		k := c.owner.Load()
		if k == nil {
			suspicious = true
			continue
		}
		seen, t := &k.watch, k.Carried()
		if t == nil {
			*seen = observation{}
			continue
		}
		if gort.Tracing() { // Go's tracer can only be told of a switch at home
			k.SendHomeOnce()
		}
		overdue := k.line.Remind(k.due < gort.Nanotime())
		reason := k.line.WaitReason()
		if strings.HasPrefix(reason, "sleep") && k.line.InBubble() {
			m.rt.warnOnce(&m.rt.warnedOfBubble, bubbleWarning)
		}
		switches, syscall := c.Switches, k.line.SyscallID()
		switch {
		case reason == "":
			seen.blockedAt, seen.warned, seen.starvedAt = 0, false, 0
		case seen.blockedAt == 0 || switches != seen.switches || reason == gort.InSyscall && syscall != seen.syscall && !overdue:
			seen.blockedAt, seen.switches, seen.syscall = now, switches, syscall
			suspicious = true
		case m.rt.Virtual != nil && (m.rt.Outside == nil || time.Duration(now-seen.blockedAt) < briefCall): // see outside.go
		case t.Masks > 0:
			m.watchMasked(k, t, reason, time.Duration(now-seen.blockedAt))
		default:
			suspicious = m.relieve(c, k, reason, now) || suspicious
		}
		if k.line.Evasive() && t.Masks == 0 {
			m.evict(c, k)
		}
	}
	return suspicious
}

// isLock reports whether a carrier with this reason to wait is blocked on a Go lock.
func isLock(reason string) bool {
	return strings.Contains(reason, "Mutex") || reason == "semacquire"
}

// relieve hands off the CPU of a blocked carrier, and reports whether it is worth looking again soon.
func (m *monitor) relieve(c *CPU, k *Carrier, reason string, now int64) bool {
	r, seen := m.rt, &k.watch
	blockedFor := time.Duration(now - seen.blockedAt)
	if isLock(reason) {
		k.line.NoteContention()
		m.contendedAt = now
		// The next thread may well block on the same lock. The longer its line, the longer we let it clear.
		if blockedFor < min(time.Duration(m.lockWaiters)*MonitorPeriod, strayPeriod) {
			return false
		}
	}
	if blockedFor < quickPeriod/2 {
		return true
	}
	owner := c.TryClaim()
	if owner == nil {
		return true
	}
	defer owner.Unclaim()
	if t := k.current; owner != k || t == nil || t.Masks != 0 || k.line.WaitReason() == "" {
		return true
	}
	spare := r.reserveSpare()
	if spare == nil {
		if seen.starvedAt == 0 {
			seen.starvedAt = now
		} else if time.Duration(now-seen.starvedAt) > carrierPatience {
			r.Stop(r.carrierLimitError())
		}
		return false
	}
	if isLock(reason) && c.local != nil {
		c.local.FavourPreempted()
	}
	r.handOff(k, spare)
	k.line.Attention.Or(tick.Pending)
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
		if !k.stray.Load() || k.steppedOut.Load() {
			continue
		}
		if reason := k.line.WaitReason(); reason == "" {
			k.Kick()
		} else if isLock(reason) {
			m.lockWaiters++
		}
	}
}

// upkeep is the rest of the monitor's round.
func (m *monitor) upkeep(now int64) {
	r := m.rt
	gort.KeepHook()
	if m.contendedAt != 0 && now-m.contendedAt > int64(time.Second) {
		m.contendedAt = 0
		gort.ForgetContention()
	}
	if now >= m.nextCheck {
		m.warnOfFailures(now)
		r.observer.CheckCycles(r)
		m.checkedAt = now
		done := m.now()
		m.nextCheck = done + max(int64(20*time.Millisecond), 100*(done-now)) // at most 1% of a core
	}
	if r.Virtual == nil {
		if err := tick.KeepHandler(); err != nil {
			r.Stop(err)
		}
		// The CPUs that should see to these two may be masked, or have lost their timers in an eviction.
		r.CallFeed(gort.Nanotime())
		r.poll()
		r.Duties.discharge(tick.Section{}) // a Virtual engine must have its own done before its clock moves
	}
	for _, c := range r.CPUs {
		c.watches.Review()
	}
	r.Engine.Watch(now)
}
