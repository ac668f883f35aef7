package dispatch_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A faultyPolicy is round robin with the named fault, or with none.
type faultyPolicy struct {
	fault   string
	waiting []*policy.Task
	left    *policy.Task
}

func (p *faultyPolicy) Start(policy.Machine) (policy.Policy, error) {
	p.panicIn("Start")
	if p.fault == "" {
		return &faultyPolicy{}, nil
	}
	return &hookedPolicy{faultyPolicy: faultyPolicy{fault: p.fault}}, nil
}

func (p *faultyPolicy) panicIn(method string) {
	if p.fault == method {
		panic("broken " + method)
	}
}

func (p *faultyPolicy) Ready(t *policy.Task, why policy.Reason, _ time.Duration) {
	p.panicIn("Ready " + why.String())
	if t.Data = true; p.fault != "loses" || t.Name != "child" {
		p.waiting = append(p.waiting, t)
	}
}

func (p *faultyPolicy) Next(time.Duration) (t *policy.Task) {
	p.panicIn("Next")
	if p.left != nil {
		return p.left
	}
	if len(p.waiting) > 0 {
		t, p.waiting = p.waiting[0], p.waiting[1:]
	}
	if p.fault == "copies" {
		return new(*t)
	}
	return t
}

// A hookedPolicy adds the optional methods.
type hookedPolicy struct {
	faultyPolicy
}

func (p *hookedPolicy) Admit(*policy.Task, time.Duration) error { p.panicIn("Admit"); return nil }

func (p *hookedPolicy) Changed(t *policy.Task, _ time.Duration) {
	p.panicIn("Changed")
	_ = t.Data.(bool) // Ready has come first
}

func (p *hookedPolicy) Left(t *policy.Task, why policy.Reason, _ time.Duration) {
	if p.panicIn("Left " + why.String()); p.fault == "returns "+why.String() && t.Name == "child" {
		p.left = t
	}
}

func (p *hookedPolicy) Slice(*policy.Task, time.Duration) time.Duration {
	if p.panicIn("Slice"); p.fault == "no slice" {
		return 0
	}
	return time.Millisecond
}

func (p *hookedPolicy) NextTick() time.Duration {
	if p.fault == "Tick" || p.fault == "stuck tick" {
		return 0
	}
	return policy.Forever
}

func (p *hookedPolicy) Tick([]*policy.Task, time.Duration) { p.panicIn("Tick") }

// provokePolicy brings about every call that a policy can get.
func provokePolicy() {
	uthread.Work(time.Millisecond)
	child := uthread.Go(uthread.Park, uthread.WithName("child"))
	child.SetNice(1)
	for parked := false; !parked; parked = child.State() == uthread.Blocked {
		uthread.Sleep(100 * time.Microsecond)
	}
	child.SetNice(2)
	uthread.Yield()
	child.Unpark()
	_ = child.Join() // the runtime's error says more
	uthread.Yield()
}

func TestFaultyPolicyGivesAClearError(t *testing.T) {
	faults := map[string]string{
		"loses":           "Next returned nil with every CPU idle and no tick due, but it holds 1 runnable",
		"copies":          "Next returned a Task (ID 1) that is not runnable",
		"returns ended":   "Next returned a Task (ID 2) that is not runnable",
		"returns blocked": `thread 2 "child", which is not runnable but blocked`,
		"no slice":        `Slice returned 0s for thread 1 "main"`,
		"stuck tick":      "Tick did not move NextTick",
		"Start":           "the Policy panicked in Start: broken Start",
	}
	for _, method := range []string{"Admit", "Ready created", "Ready woken", "Ready yielded", "Next", "Slice", "Changed", "Left blocked", "Left ended", "Tick"} {
		faults[method] = "the Policy panicked: broken " + method
	}
	for fault, message := range faults {
		for _, cfg := range []uthread.Config{{CPUs: 1}, {CPUs: 3}, {CPUs: 2, Virtual: true}} {
			t.Run(fmt.Sprintf("%s,cpus=%d", fault, cfg.CPUs), func(t *testing.T) {
				cfg.Policy, cfg.Warn = &faultyPolicy{fault: fault}, func(error) {}
				assert.ErrorContains(t, rig.Try(t, cfg, provokePolicy), message)
			})
		}
	}
}

func TestPolicyHearsOfNoChangeBeforeReady(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1, Virtual: true, Policy: &faultyPolicy{fault: "none"}}, provokePolicy)
}

func TestThreadWhoseAdmissionPanicsCanBeJoined(t *testing.T) {
	r, err := uthread.Start(uthread.Config{CPUs: 1, Policy: &faultyPolicy{fault: "Admit"}, Warn: func(error) {}})
	require.NoError(t, err)
	assert.ErrorIs(t, r.Go(func() {}).JoinTimeout(20*time.Second), uthread.ErrStopped)
	assert.ErrorContains(t, r.Stop(context.Background()), "broken Admit")
}

// A pastTickPolicy asks for a tick at time 0 whenever it has been asked for a task.
type pastTickPolicy struct {
	policy.Policy
	due time.Duration
}

func (p *pastTickPolicy) Next(now time.Duration) *policy.Task { p.due = 0; return p.Policy.Next(now) }
func (p *pastTickPolicy) NextTick() time.Duration             { return p.due }
func (p *pastTickPolicy) Tick([]*policy.Task, time.Duration)  { p.due = policy.Forever }

func TestTickInThePastDoesNotTurnTheClockBack(t *testing.T) {
	assert.Equal(t, []string{"AABBAB"}, sim.Chart(t, sim.Machine(&pastTickPolicy{Policy: &faultyPolicy{}}, 1, 2), func() {
		sim.Go("A", func() { sim.Work(3) })
		sim.Go("B", func() { sim.Work(3) })
	}))
}
