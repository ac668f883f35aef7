package realtime

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/policy"
)

// A partition is the engine for a policy with a queue for each CPU. Each CPU is a whole engine, with its own lock, clock and timers,
// and this passes every call to the right one. It adds the moves between them, during which it holds one lock at a time;
// dispatch/partition.go has the steps.
type partition struct {
	dispatch.Set
	parts []*engine // by CPU
}

var (
	_ core.Direct    = (*partition)(nil)
	_ core.Stealer   = (*partition)(nil)
	_ core.Publisher = (*partition)(nil)
)

func newPartition(set dispatch.Set) *partition {
	p := &partition{Set: set}
	for _, d := range set {
		p.parts = append(p.parts, newEngine(d, set))
	}
	return p
}

func (p *partition) partOf(d *dispatch.Dispatcher) *engine { return p.parts[d.Slots[0].CPU] }

// lockHome returns the part that has t in its care, as its lockNow leaves it.
func (p *partition) lockHome(t *core.Thread) *engine {
	e := p.partOf(p.LockHome(t))
	e.Advance(e.clock.Now())
	return e
}

func (p *partition) Ready(t *core.Thread, why policy.Reason, caller *core.Carrier) {
	if to := p.route(t, why, caller.Running()); to != nil {
		to.Ready(t, why, caller)
	}
	p.share()
}

// route returns the part that t should go to. If that is its home, it queues it there and returns nil.
func (p *partition) route(t *core.Thread, why policy.Reason, by *core.Thread) *engine {
	e := p.lockHome(t)
	defer e.Unlock()
	if to := e.Route(t, why, by); to != e.Dispatcher {
		return p.partOf(to)
	}
	e.Arrive(t, why, by)
	e.spread(nil, true)
	return nil
}

// share has an idle CPU look, if there may be a thread for it to take.
func (p *partition) share() {
	if r := p.parts[0].Runtime; r.AnyAsleep() && p.AnySpare() {
		r.ShareWork()
	}
}

func (p *partition) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e := p.parts[k.CPU().Index]
	if prev != nil && why == core.ByTick {
		p.pull(e)
	}
	for {
		next := e.Reschedule(k, prev, why)
		for i, t := range e.outbox { // only Reschedule adds to it, so the carrier's lock guards it
			e.outbox[i] = nil
			p.partOf(p.Home(t)).Ready(t, policy.Woken, nil)
		}
		if e.outbox = e.outbox[:0]; next != nil || prev == nil || !p.AnySpare() || !p.pull(e) {
			p.share()
			return next
		}
		prev = nil
	}
}

// pull reports whether e has got a thread from another part. Its CPU must reschedule next.
func (p *partition) pull(e *engine) bool {
	var donors []*dispatch.Dispatcher
	e.locked(func() { donors = e.Donors() })
	for _, donor := range donors {
		var gift *dispatch.Entry
		if p.partOf(donor).locked(func() { gift = donor.Donate(e.Dispatcher) }); gift != nil {
			e.locked(func() { e.Accept(gift) })
			return true
		}
	}
	return false
}

func (e *engine) locked(fn func()) {
	e.lockNow()
	defer e.Unlock()
	fn()
}

func (p *partition) Queued() bool { return p.AnySpare() }

// Steal leaves a lone thread alone unless it has waited for a moment, for the reason that offer.go gives.
func (p *partition) Steal(_ *core.Carrier, c *core.CPU) (stole, traffic bool) {
	most, before := p.Spare()
	if most == 0 {
		return false, false
	}
	c.Pause(offerDelay)
	if most, after := p.Spare(); most > 1 || most == 1 && after == before {
		e := p.parts[c.Index]
		if stole = p.pull(e); !stole {
			e.Runtime.ShareWorkWithAll()
		}
	}
	return stole, true
}

func (p *partition) Changed(t *core.Thread, _ *core.Carrier) {
	e := p.lockHome(t)
	defer e.Unlock()
	e.Update(t)
	e.spread(nil, true)
}

// A partSeat leaves every arrival to Ready, since that may be for another CPU.
type partSeat struct{ core.Queue }

func (partSeat) Push(*core.Carrier, *core.Thread) bool { return false }

func (p *partition) Queue(c *core.CPU) core.Queue { return partSeat{p.parts[c.Index].Queue(c)} }

// A thread's timer is kept by its home, which cannot change until it is woken.

func (p *partition) StartTimer(t *core.TCB, deadline int64) {
	t.TimerCPU = int16(p.Home(t.Thread).Slots[0].CPU)
	p.parts[t.TimerCPU].StartTimer(t, deadline)
}

func (p *partition) StopTimer(t *core.TCB) { p.parts[t.TimerCPU].StopTimer(t) }

func (p *partition) NextTimer() int64 {
	next := int64(wait.Never)
	for _, e := range p.parts {
		next = min(next, e.NextTimer())
	}
	return next
}

func (p *partition) Watch(now int64) {
	for _, e := range p.parts {
		e.Watch(now)
	}
}

func (*partition) Now() int64                    { return gort.Nanotime() }
func (p *partition) IdleUntil(c *core.CPU) int64 { return p.parts[c.Index].IdleUntil(c) }

func (p *partition) Blocking(k *core.Carrier, t *core.Thread, limit *wait.Limit) {
	p.parts[k.CPU().Index].Blocking(k, t, limit)
}

func (p *partition) Ending(k *core.Carrier, t *core.Thread) { p.parts[k.CPU().Index].Ending(k, t) }
