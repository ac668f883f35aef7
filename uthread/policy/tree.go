package policy

// A node is a policy's record of one task, kept in Task.Data. It carries its own links, so a tree
// allocates nothing and holds no memory once its tasks have left.
type node[S any] struct {
	task  *Task
	state S
	turn

	// Owned by the tree that the node is in.
	queued bool
	weight uint32
	parent *node[S]
	child  [2]*node[S]
	oldest *node[S] // the lowest ticket in this subtree
}

const left, right = 0, 1

// nodeOf returns the record of t, which it makes on first use.
func nodeOf[S any](t *Task) *node[S] {
	n, ok := t.Data.(*node[S])
	if !ok {
		n = &node[S]{task: t}
		t.Data = n
	}
	return n
}

// A tree keeps nodes sorted by state and then by ticket. It is a treap: a search tree that is also a
// heap of pseudo-random weights, which makes its expected depth O(log n) whatever the order of the keys.
// No operation is amortised, since each runs with interrupts masked. The zero value is empty.
type tree[S any] struct {
	root *node[S]
	seed uint64
}

// insert adds n. Its ticket, and how it compares with the other nodes, must not change until it is removed.
func (tr *tree[S]) insert(n *node[S], compare func(a, b *S) int) {
	tr.seed = tr.seed*6364136223846793005 + 1442695040888963407 // Knuth's linear congruential generator
	n.queued, n.weight, n.oldest = true, uint32(tr.seed>>32), n

	link := &tr.root
	for *link != nil {
		p := *link
		if n.ticket < p.oldest.ticket {
			p.oldest = n
		}
		n.parent, link = p, &p.child[right]
		if c := compare(&n.state, &p.state); c < 0 || c == 0 && n.ticket < p.ticket {
			link = &p.child[left]
		}
	}
	*link = n
	for n.parent != nil && n.weight > n.parent.weight {
		tr.raise(n)
	}
}

// remove takes n out. It compares no states.
func (tr *tree[S]) remove(n *node[S]) {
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
	for p := n.parent; p != nil; p = p.parent {
		p.findOldest()
	}
	n.queued, n.parent, n.child, n.oldest = false, nil, [2]*node[S]{}, nil
}

// first returns the node that sorts first, or nil.
func (tr *tree[S]) first() *node[S] {
	n := tr.root
	for n != nil && n.child[left] != nil {
		n = n.child[left]
	}
	return n
}

// peek returns the task that sorts first, or nil.
func (tr *tree[S]) peek() *Task {
	if n := tr.first(); n != nil {
		return n.task
	}
	return nil
}

// pop removes and returns the task that sorts first, or nil.
func (tr *tree[S]) pop() *Task {
	n := tr.first()
	if n == nil {
		return nil
	}
	tr.remove(n)
	return n.task
}

// oldestWhile returns the lowest ticket among the leading nodes for which ok is true, or nil.
// Once ok is false for a node, it must be false for all that sort after it.
func (tr *tree[S]) oldestWhile(ok func(*S) bool) *node[S] {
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
	p.findOldest()
	n.findOldest()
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
