package policy

import (
	"cmp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestTreeAgreesWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tr := preferring(older[int])
		var list []*node[int] // in the order of the tickets
		for ticket := range uint64(100) {
			n := &node[int]{state: rapid.IntRange(0, 9).Draw(t, "key"), turn: turn{ticket: ticket}}
			tr.insert(n, func(a, b *int) int { return cmp.Compare(*b, *a) })
			list = append(list, n)
			if i := rapid.IntRange(0, 2*len(list)).Draw(t, "remove"); i < len(list)-1 {
				tr.remove(list[i])
				list = slices.Delete(list, i, i+1)
			}
			require.Same(t, slices.MaxFunc(list, func(a, b *node[int]) int { return cmp.Compare(a.state, b.state) }), tr.first)
			oldest := slices.IndexFunc(list, func(m *node[int]) bool { return m.state >= n.state })
			require.Same(t, list[oldest], tr.bestWhile(func(key *int) bool { return *key >= n.state }))
		}
	})
}

func TestTreeStaysShallowAsAQueue(t *testing.T) {
	var tr tree[int]
	for ticket := range uint64(1 << 17) {
		tr.insert(&node[int]{turn: turn{ticket: ticket}}, nil)
		if ticket%2 == 1 {
			tr.pop()
		}
	}
	var depth func(*node[int]) int
	depth = func(n *node[int]) int {
		if n == nil {
			return 0
		}
		return 1 + max(depth(n.child[left]), depth(n.child[right]))
	}
	require.Less(t, depth(tr.root), 3*16)
}

// There are more ranks than rungs, and nodes come back with their old tickets.
func TestLadderAgreesWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var l ladder[int]
		var list []*node[int]
		ranks := rapid.Int64Range(0, rapid.SampledFrom([]int64{2, 3 * maxRungs}).Draw(t, "ranks"))
		for ticket := range uint64(200) {
			n := &node[int]{turn: turn{ticket: ticket}}
			l.insert(n, ranks.Draw(t, "rank"))
			list = append(list, n)
			if i := rapid.IntRange(0, 2*len(list)).Draw(t, "move"); i < len(list) {
				l.remove(list[i])
				l.insert(list[i], ranks.Draw(t, "new rank"))
			}
		}
		slices.SortStableFunc(list, func(a, b *node[int]) int { return cmp.Compare(a.rank, b.rank) })
		for _, n := range list {
			require.Same(t, n, l.pop())
		}
		require.Nil(t, l.pop())
	})
}
