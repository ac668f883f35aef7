package rig

import (
	"math"
	"math/bits"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread"
)

// Machines and thread bodies that the tests of several packages need.

// OneCPU runs threads in a fixed order.
var OneCPU = uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption}

// ShortSlices preempts often.
var ShortSlices = uthread.Config{CPUs: 1, Quantum: 100 * time.Microsecond}

// SpinForEver has no call in its loop.
func SpinForEver() {
	for { //nolint:staticcheck // being preempted is the point
	}
}

// Stats returns those of the caller's runtime.
func Stats() uthread.Stats { return uthread.Self().Runtime().Stats() }

// Churn keeps more integers and floats alive than there are registers, and the carry flag between instructions.
//
//go:noinline
//go:norace
func Churn(seed uint64) (uint64, float64) {
	a, b, c, d, e, f, g, h := seed, seed+1, seed+2, seed+3, seed+4, seed+5, seed+6, seed+7
	i, j, k, l, m, n, o, p := ^a, ^b, ^c, ^d, ^e, ^f, ^g, ^h
	q, r, s, u, v, w, x, y := a*3, b*3, c*3, d*3, e*3, f*3, g*3, h*3
	f0, f1, f2, f3, f4, f5, f6, f7 := float64(seed), 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5
	g0, g1, g2, g3, g4, g5, g6, g7 := 8.5, 9.5, 1.25, 2.25, 3.25, 4.25, 5.25, 6.25
	for range 20_000 {
		var carry uint64
		a, carry = bits.Add64(a, y, 0)
		b, carry = bits.Add64(b, a, carry)
		c, carry = bits.Add64(c, b, carry)
		d, carry = bits.Add64(d, c, carry)
		e, carry = bits.Add64(e, d, carry)
		f, carry = bits.Add64(f, e, carry)
		g, carry = bits.Add64(g, f, carry)
		h, _ = bits.Add64(h, g, carry)
		i, j, k, l, m, n, o, p = i+h, j^i, k+j, l^k, m+l, n^m, o+n, p^o
		q, r, s, u, v, w, x, y = q+p, r^q, s+r, u^s, v+u, w^v, x+w, bits.RotateLeft64(y+x, 7)
		f0, f1, f2, f3, f4, f5, f6, f7 = f0+float64(a&7), f1+f0, f2+f1, f3+f2, f4+f3, f5+f4, f6+f5, f7+f6
		g0, g1, g2, g3, g4, g5, g6, g7 = g0+f0, g1+g0, g2+g1, g3+g2, g4+g3, g5+g4, g6+g5, g7+g6
	}
	return a ^ b ^ c ^ d ^ e ^ f ^ g ^ h ^ i ^ j ^ k ^ l ^ m ^ n ^ o ^ p ^ q ^ r ^ s ^ u ^ v ^ w ^ x ^ y,
		math.Log(f0*f1*f2*f3*f4*f5*f6*f7) + math.Log(g0*g1*g2*g3*g4*g5*g6*g7)
}

// Start requires that a runtime starts.
func Start(t *testing.T, cfg uthread.Config) *uthread.Runtime {
	t.Helper()
	r, err := uthread.Start(cfg)
	require.NoError(t, err)
	return r
}

// An OrderLog notes the order of events without blocking anyone. Read it when they are over.
type OrderLog struct {
	n     atomic.Int32
	words [2048]string
}

func (l *OrderLog) Add(word string) { l.words[l.n.Add(1)-1] = word }
func (l *OrderLog) String() string  { return strings.Join(l.words[:l.n.Load()], " ") }

// SpinUntil waits without giving up the CPU.
func SpinUntil(t *testing.T, done func() bool) {
	for deadline := time.Now().Add(20 * time.Second); !done(); {
		if time.Now().After(deadline) {
			assert.Fail(t, "gave up spinning")
			return
		}
	}
}

// WithoutCollector keeps threads from blocking in Go's collector, which would pass their CPU to another.
func WithoutCollector(t *testing.T) {
	percent := debug.SetGCPercent(-1)
	t.Cleanup(func() { debug.SetGCPercent(percent) })
}

// RacyLoad reads a flag where the race detector does not look.
//
//go:noinline
//go:norace
func RacyLoad(flag *bool) bool { return *flag }

// FutureValue requires that f succeeds.
func FutureValue[T any](t *testing.T, f *uthread.Future[T]) T {
	t.Helper()
	value, err := f.Get()
	require.NoError(t, err)
	return value
}

// FutureError waits for f.
func FutureError[T any](f *uthread.Future[T]) error {
	_, err := f.Get()
	return err
}
