package policy

import "cmp"

// A tree keeps nodes in order. It is a treap: a search tree that is also a heap of pseudo-random lots, which makes its
// expected depth O(log n) whatever the order of the keys. No operation is amortised, since each runs with interrupts masked.
// The zero value is empty.
type tree[S any] struct {
	root, first *node[S]
	seed        uint64

	// summarize, unless it is nil, works out what a node keeps about its subtree from what its children keep. It reports whether
	// that has changed.
	summarize func(*node[S]) bool
	prefer    func(a, b *node[S]) bool // see preferring
}

// preferring returns a tree that can answer bestWhile.
func preferring[S any](prefer func(a, b *node[S]) bool) tree[S] {
	return tree[S]{prefer: prefer, summarize: func(n *node[S]) bool {
		old := n.best
		n.best = n
		for _, c := range n.child {
			if c != nil && prefer(c.best, n.best) {
				n.best = c.best
			}
		}
		return n.best != old
	}}
}

// insert adds n, in order of state if there is a function to compare that, and otherwise of rank. Equals are in order of
// ticket. None of these may change until n is removed.
func (tr *tree[S]) insert(n *node[S], compare func(a, b *S) int) {
	tr.seed = tr.seed*6364136223846793005 + 1442695040888963407 // Knuth's linear congruential generator
	n.queued, n.lot = true, uint32(tr.seed>>32)

	var parent *node[S]
	link, rightTurns := &tr.root, 0
	for *link != nil {
		parent = *link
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
	if tr.summarize != nil {
		tr.summarize(n)
		tr.summarizeFrom(parent)
	}
	for n.parent != nil && n.lot > n.parent.lot {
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
		higher := n.child[left]
		if n.child[right].lot > higher.lot {
			higher = n.child[right]
		}
		tr.raise(higher)
	}
	only := n.child[left]
	if only == nil {
		only = n.child[right]
	}
	tr.replace(n, only)
	if tr.summarize != nil {
		tr.summarizeFrom(n.parent)
	}
	n.queued, n.parent, n.child, n.best = false, nil, [2]*node[S]{}, nil
}

// summarizeFrom follows a change to the children of n, which may be nil.
func (tr *tree[S]) summarizeFrom(n *node[S]) {
	for n != nil && tr.summarize(n) {
		n = n.parent
	}
}

// pop removes and returns the node that sorts first, or nil.
func (tr *tree[S]) pop() *node[S] {
	n := tr.first
	if n != nil {
		tr.remove(n)
	}
	return n
}

// bestWhile returns the node that the tree prefers among the leading ones for which ok is true, or nil.
// Once ok is false for a node, it must be false for all that sort after it.
func (tr *tree[S]) bestWhile(ok func(*S) bool) (best *node[S]) {
	if tr.root != nil && ok(&tr.root.best.state) {
		return tr.root.best
	}
	for n := tr.root; n != nil; {
		if !ok(&n.state) {
			n = n.child[left]
			continue
		}
		if best == nil || tr.prefer(n, best) {
			best = n
		}
		if l := n.child[left]; l != nil && tr.prefer(l.best, best) {
			best = l.best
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
	if tr.summarize != nil {
		tr.summarize(p)
		tr.summarize(n)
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

// next returns the node after n in its tree, or nil.
func (n *node[S]) next() *node[S] {
	if below := n.child[right]; below != nil {
		for below.child[left] != nil {
			below = below.child[left]
		}
		return below
	}
	for n.parent != nil && n.parent.child[right] == n {
		n = n.parent
	}
	return n.parent
}
