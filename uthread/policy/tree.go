package policy

import "cmp"

// A tree keeps nodes in order. It is a treap: a search tree that is also a heap of pseudo-random weights, which makes its
// expected depth O(log n) whatever the order of the keys. No operation is amortised, since each runs with interrupts masked.
// The zero value is empty.
type tree[S any] struct {
	root, first *node[S]
	seed        uint64
	tracksAge   bool // it keeps node.oldest, for oldestWhile
}

// insert adds n, in order of state if there is a function to compare that, and otherwise of rank. Equals are in order of
// ticket. None of these may change until n is removed.
func (tr *tree[S]) insert(n *node[S], compare func(a, b *S) int) {
	tr.seed = tr.seed*6364136223846793005 + 1442695040888963407 // Knuth's linear congruential generator
	n.queued, n.weight, n.oldest = true, uint32(tr.seed>>32), n

	var parent *node[S]
	link, rightTurns := &tr.root, 0
	for *link != nil {
		parent = *link
		if tr.tracksAge && n.ticket < parent.oldest.ticket {
			parent.oldest = n
		}
		order := cmp.Compare(n.rank, parent.rank)
		if compare != nil {
			order = compare(&n.state, &parent.state)
		}
		side := right
		if order < 0 || order == 0 && n.ticket < parent.ticket {
			side = left
		}
		link, rightTurns = &parent.child[side], rightTurns+side
	}
	n.parent, *link = parent, n
	if rightTurns == 0 {
		tr.first = n
	}
	for n.parent != nil && n.weight > n.parent.weight {
		tr.raise(n)
	}
}

// remove takes n out. It compares nothing.
func (tr *tree[S]) remove(n *node[S]) {
	if n == tr.first { // so it has no left child
		tr.first = n.parent
		for next := n.child[right]; next != nil; next = next.child[left] {
			tr.first = next
		}
	}
	for n.child[left] != nil && n.child[right] != nil {
		heavier := n.child[left]
		if n.child[right].weight > heavier.weight {
			heavier = n.child[right]
		}
		tr.raise(heavier)
	}
	only := n.child[left]
	if only == nil {
		only = n.child[right]
	}
	tr.replace(n, only)
	for p := n.parent; p != nil && tr.tracksAge && p.oldest == n; p = p.parent {
		p.findOldest()
	}
	n.queued, n.parent, n.child, n.oldest = false, nil, [2]*node[S]{}, nil
}

// pop removes and returns the node that sorts first, or nil.
func (tr *tree[S]) pop() *node[S] {
	n := tr.first
	if n != nil {
		tr.remove(n)
	}
	return n
}

// oldestWhile returns the lowest ticket among the leading nodes for which ok is true, or nil.
// Once ok is false for a node, it must be false for all that sort after it.
func (tr *tree[S]) oldestWhile(ok func(*S) bool) *node[S] {
	if tr.root != nil && ok(&tr.root.oldest.state) {
		return tr.root.oldest
	}
	var best *node[S]
	for n := tr.root; n != nil; {
		if !ok(&n.state) {
			n = n.child[left]
			continue
		}
		best = older(best, n)
		if l := n.child[left]; l != nil {
			best = older(best, l.oldest)
		}
		n = n.child[right]
	}
	return best
}

// raise rotates n above its parent.
func (tr *tree[S]) raise(n *node[S]) {
	p, side := n.parent, left
	if p.child[right] == n {
		side = right
	}
	inner := n.child[1-side]
	p.child[side] = inner
	if inner != nil {
		inner.parent = p
	}
	tr.replace(p, n)
	n.child[1-side], p.parent = p, n
	if tr.tracksAge {
		p.findOldest()
		n.findOldest()
	}
}

// replace hangs n, which may be nil, where old hangs.
func (tr *tree[S]) replace(old, n *node[S]) {
	p := old.parent
	switch {
	case p == nil:
		tr.root = n
	case p.child[left] == old:
		p.child[left] = n
	default:
		p.child[right] = n
	}
	if n != nil {
		n.parent = p
	}
}

func (n *node[S]) findOldest() {
	n.oldest = n
	for _, c := range n.child {
		if c != nil {
			n.oldest = older(n.oldest, c.oldest)
		}
	}
}

// older returns the node with the lower ticket. Only a may be nil.
func older[S any](a, b *node[S]) *node[S] {
	if a == nil || b.ticket < a.ticket {
		return b
	}
	return a
}
