package rank_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rank"
)

func TestHeapAgreesWithAScanInOrderOfArrival(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var heap rank.Heap[int]
		var arrived []*rank.Node[int]
		priority := rapid.IntRange(-2, 2)
		for range 200 {
			switch action := rapid.IntRange(0, 4).Draw(t, "action"); {
			case action < 2 || len(arrived) == 0:
				n := &rank.Node[int]{Value: priority.Draw(t, "priority")}
				heap.Push(n, n.Value)
				arrived = append(arrived, n)
			case action == 2:
				n := rapid.SampledFrom(arrived).Draw(t, "node")
				n.Value = priority.Draw(t, "priority")
				heap.Update(n, n.Value)
			default:
				n := heap.Top()
				if action == 3 {
					n = rapid.SampledFrom(arrived).Draw(t, "node")
				}
				heap.Remove(n)
				arrived = slices.DeleteFunc(arrived, func(other *rank.Node[int]) bool { return other == n })
			}
			var want *rank.Node[int]
			for _, n := range arrived {
				if want == nil || n.Value > want.Value {
					want = n
				}
			}
			require.True(t, want == heap.Top())
		}
	})
}
