package lab_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
)

func TestBuiltInPoliciesConform(t *testing.T) {
	for name, p := range sim.Policies() {
		if rig.Scale(2) < 2 && name != "EEVDF" { // each takes 50,000 jobs
			continue
		}
		ranks := name == "Priority" || name == "SRPT" || name == "BSD"
		assert.NoError(t, lab.Check(func() policy.Policy { return p }, lab.CheckOptions{MayStarveLow: ranks}), name)
	}
}

// A homework is round robin with the named fault.
type homework struct {
	fault   string
	waiting []*policy.Task
}

func (p *homework) Ready(t *policy.Task, why policy.Reason, _ time.Duration) {
	switch {
	case p.fault == "drops a yielder" && why == policy.Yielded, p.fault == "drops and ticks" && why == policy.Woken:
	case p.fault == "small queue" && len(p.waiting) == 1024:
	case p.fault == "panics" && len(p.waiting) > 9:
		panic("full")
	case p.fault == "newest first", p.fault == "woken first" && why == policy.Woken, p.fault == "random" && rand.IntN(9) == 0:
		p.waiting = slices.Insert(p.waiting, 0, t)
	default:
		p.waiting = append(p.waiting, t)
	}
}

func (p *homework) Next(time.Duration) (t *policy.Task) {
	if len(p.waiting) > 0 {
		t, p.waiting = p.waiting[0], p.waiting[1:]
	}
	return t
}

// A ticking policy keeps the runtime from seeing that it has lost a task.
type ticking struct {
	homework
	next time.Duration
}

func (p *ticking) NextTick() time.Duration                  { return p.next }
func (p *ticking) Tick(_ []*policy.Task, now time.Duration) { p.next = now + time.Second }

type hasty struct{ homework }

func (*hasty) Slice(*policy.Task, time.Duration) time.Duration { return 10 }

type heedless struct{ homework }

func (p *heedless) NextOn(_ int, now time.Duration) *policy.Task { return p.Next(now) }

func TestCheckNamesEachFault(t *testing.T) {
	requireOnly := func(want error, message string, newPolicy func() policy.Policy, mayStarveLow bool) {
		err := lab.Check(newPolicy, lab.CheckOptions{MayStarveLow: mayStarveLow})
		assert.ErrorContains(t, err, message)
		for _, kind := range []error{lab.ErrLost, lab.ErrStarved, lab.ErrUnrepeatable} {
			assert.Equal(t, kind == want, errors.Is(err, kind), "%v in %v", kind, err) //nolint:errorlint // both are sentinels
		}
	}
	for fault, c := range map[string]struct {
		kind    error
		message string
	}{
		"drops a yielder": {lab.ErrLost, "with jobs that yield"},
		"small queue":     {lab.ErrLost, "with a crowd"},
		"panics":          {lab.ErrLost, "the Policy panicked: full"},
		"newest first":    {lab.ErrStarved, "with a stream of equal jobs, on one CPU: job 1, with 2ms of work, waited 4"},
		"woken first":     {lab.ErrStarved, "keep sleeping"},
		"random":          {lab.ErrUnrepeatable, "unseeded"},
	} {
		requireOnly(c.kind, c.message, func() policy.Policy { return &homework{fault: fault} }, true)
	}
	requireOnly(lab.ErrLost, "had not ended after 2m", func() policy.Policy { return &ticking{homework: homework{fault: "drops and ticks"}} }, true)
	requireOnly(lab.ErrStarved, "job low", func() policy.Policy { return policy.MLFQ([]time.Duration{50 * ms, 100 * ms, 200 * ms}, 0) }, false)
	assert.NoError(t, lab.Check(func() policy.Policy { return new(homework) }, lab.CheckOptions{}))
	requireOnly(lab.ErrLost, "but its affinity is", func() policy.Policy { return new(heedless) }, true)
	requireOnly(lab.ErrLost, "ten nanoseconds", func() policy.Policy { return new(hasty) }, true)
	requireOnly(nil, "no quanta", func() policy.Policy { return policy.MLFQ(nil, 0) }, true)
	assert.Error(t, lab.Check(nil, lab.CheckOptions{}))
}
