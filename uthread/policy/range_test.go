package policy_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/policy"
)

// extreme draws a duration from least up, most often close to an end or the middle of the range.
func extreme(t *rapid.T, least time.Duration) time.Duration {
	near := rapid.SampledFrom([]time.Duration{1, policy.Forever / 2, policy.Forever - 50*ms, policy.Forever - 1, policy.Forever}).Draw(t, "duration")
	return max(least, near)
}

func TestExtremeTimesKeepTheContract(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mlfq := policy.MLFQ([]time.Duration{extreme(t, 1), extreme(t, 1)}, extreme(t, 1))
		textbook := policy.TextbookMLFQ([]time.Duration{extreme(t, 1), extreme(t, 1)}, []int{1, 1}, extreme(t, 1))
		p := rapid.SampledFrom([]policy.Policy{policy.Priority(), policy.SRPT(), mlfq, policy.BSD(), policy.EDF(), textbook,
			policy.EEVDF(), policy.RateMonotonic()}).Draw(t, "policy")
		p = start(t, p, policy.Machine{CPUs: 1, Quantum: extreme(t, 1)})
		now, budget := extreme(t, 0), extreme(t, 1)
		deadline := extreme(t, budget)
		task := &policy.Task{Estimate: extreme(t, 0), Quantum: extreme(t, 0), Release: now, Periodic: &policy.Periodic{
			Budget: budget, Deadline: deadline, Period: extreme(t, deadline), Hard: rapid.Bool().Draw(t, "hard"),
		}}
		if a, ok := p.(policy.Admitter); ok {
			require.NoError(t, a.Admit(task, now))
		}
		timer, _ := p.(policy.Timer)
		for _, why := range []policy.Reason{policy.Created, policy.Expired, policy.Woken, policy.Yielded} {
			if timer != nil && timer.NextTick() <= now && now < policy.Forever {
				timer.Tick(nil, now)
				require.Greater(t, timer.NextTick(), now)
			}
			p.Ready(task, why, now)
			got := p.Next(now)
			if got == nil { // its budget is spent
				require.Greater(t, timer.NextTick(), now)
				return
			}
			require.Same(t, task, got)
			slice := p.(policy.Slicer).Slice(task, now)
			require.Positive(t, slice)
			ran := min(slice, policy.Forever-now)
			task.CPUTime, now = task.CPUTime+ran, now+ran
		}
	})
}

func TestBoostOrPeriodBeyondTheClockDoesNotCutASlice(t *testing.T) {
	for _, now := range []time.Duration{policy.Forever - 1, policy.Forever} {
		p := start(t, policy.MLFQ([]time.Duration{ms, time.Hour}, time.Second), policy.Machine{})
		task := &policy.Task{}
		for _, why := range []policy.Reason{policy.Created, policy.Expired} {
			p.Ready(task, why, now)
			require.Same(t, task, p.Next(now))
		}
		assert.Equal(t, time.Hour, p.(policy.Slicer).Slice(task, now))

		p = start(t, policy.EDF(), policy.Machine{})
		task = &policy.Task{Release: now, Periodic: &policy.Periodic{Period: time.Second, Budget: ms, Hard: true}}
		p.Ready(task, policy.Created, now)
		require.Same(t, task, p.Next(now))
		assert.Equal(t, ms, p.(policy.Slicer).Slice(task, now))
	}
}

// A tick that took a step for each second that it had missed would need nine billion here.
func TestBSDForgetsEverythingInOneVeryLateTick(t *testing.T) {
	p := start(t, policy.BSD(), policy.Machine{CPUs: 1})
	hog, fresh := &policy.Task{CPUTime: time.Hour}, &policy.Task{}
	p.Ready(hog, policy.Expired, 0)
	p.Ready(fresh, policy.Created, 0)
	require.Same(t, fresh, p.(policy.Preempter).Peek(0))
	p.(policy.Timer).Tick(nil, policy.Forever-1)
	assert.Same(t, hog, p.Next(policy.Forever-1), "they are equals now, and it has waited longer")
	assert.Equal(t, policy.Forever, p.(policy.Timer).NextTick())
}
