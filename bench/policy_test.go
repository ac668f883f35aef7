package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// homeMade is a policy as a user would first write one: two methods and a slice.
type homeMade struct{ waiting []*policy.Task }

func (p *homeMade) Ready(t *policy.Task, _ policy.Reason, _ time.Duration) {
	p.waiting = append(p.waiting, t)
}

func (p *homeMade) Next(time.Duration) (t *policy.Task) {
	if len(p.waiting) > 0 {
		t, p.waiting = p.waiting[0], p.waiting[1:]
	}
	return t
}

var policies = []struct {
	name string
	policy.Policy
}{
	{"FIFO", policy.FIFO()}, {"Priority", policy.Priority()}, {"SRPT", policy.SRPT()}, {"BSD", policy.BSD()}, {"EDF", policy.EDF()},
	{"MLFQ", policy.MLFQ([]time.Duration{time.Millisecond, 4 * time.Millisecond}, time.Second)}, {"own", new(homeMade)},
	{"Lottery", policy.Lottery(1)}, {"Stride", policy.Stride()}, {"EEVDF", policy.EEVDF()},
}

// Go has one policy, so it is the peer of them all.
func underPolicies(b *testing.B, name string, threads, goroutines func(*testing.B)) {
	b.Run(name, func(b *testing.B) {
		for cpus := 1; cpus <= 2; cpus++ {
			inGo(b, "go", cpus, goroutines)
			for _, p := range policies {
				inWeft(b, p.name, uthread.Config{CPUs: cpus, Policy: p.Policy}, threads)
			}
		}
	})
}

func BenchmarkPolicy(b *testing.B) {
	const n = 64
	// The members meet first, since a policy need not let a new one start while the others only yield.
	yields := func(s *side) func(*testing.B) {
		return func(b *testing.B) {
			meet := s.barrier(n)
			s.run(n, func(int) {
				meet()
				for range b.N / n {
					s.yield()
				}
			})
		}
	}
	underPolicies(b, fmt.Sprint("Yield", n), yields(&weftSide), yields(&goSide))
	underPolicies(b, "SpawnJoin", spawnJoinThreads, spawnJoinGoroutines)
	underPolicies(b, "ChanPingPong", chanPingPongThreads, chanPingPongGoroutines)
	crowd := sleepers(aMillisecond)
	underPolicies(b, "Sleep", func(b *testing.B) { crowd(b, &weftSide) }, func(b *testing.B) { crowd(b, &goSide) })
}
