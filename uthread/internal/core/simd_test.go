//go:build goexperiment.simd && amd64

package core_test

import (
	"simd/archsimd"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
)

// Every lane does the same sums, so one that lost its upper half would differ from the lowest.

//go:noinline
func sum256(seed int32) archsimd.Int32x8 {
	a, b := archsimd.BroadcastInt32x8(seed), archsimd.BroadcastInt32x8(7)
	for range 100_000 {
		a = a.Add(b)
		b = b.Add(a)
	}
	return a
}

//go:noinline
func sum512(seed int32) archsimd.Int32x16 {
	a, b := archsimd.BroadcastInt32x16(seed), archsimd.BroadcastInt32x16(7)
	for range 100_000 {
		a = a.Add(b)
		b = b.Add(a)
	}
	return a
}

func TestVectorRegistersSurvivePreemption(t *testing.T) {
	if !archsimd.X86.AVX2() {
		t.Skip("this processor has no wide registers")
	}
	rig.Run(t, uthread.Config{CPUs: 1, Quantum: 50 * time.Microsecond}, func() {
		rig.Team(t, 4, func(id int) {
			want, b := int32(id), int32(7)
			for range 100_000 {
				want += b
				b += want
			}
			for rig.Stats().Preemptions < 500 {
				require.Equal(t, want, sum256(int32(id)).GetHi().GetElem(3))
				if archsimd.X86.AVX512() {
					require.Equal(t, want, sum512(int32(id)).GetHi().GetHi().GetElem(3))
				}
			}
		})
	})
}
