package policy

// A ladder keeps nodes in order of rank, the lowest first, and then of ticket. It is for a policy that has a few ranks with
// many tasks in each, and takes constant time for those: a rank has a rung, which is a plain queue. The tree is for the rest.
// The zero value is empty.
type ladder[S any] struct {
	rungs    [maxRungs]rung[S] // the first count of them, in order, with the lowest rank last
	count    int
	overflow tree[S] // nodes for which there was no rung, or that would not have been the last on theirs
}

const maxRungs = 32

// A rung is a list that is never empty. The children of a node in it are its neighbours.
type rung[S any] struct {
	rank        int64
	first, last *node[S]
}

func (l *ladder[S]) insert(n *node[S], rank int64) {
	n.rank = rank
	i := l.count
	for i > 0 && l.rungs[i-1].rank < rank {
		i--
	}
	switch {
	case i > 0 && l.rungs[i-1].rank == rank:
		r := &l.rungs[i-1]
		if n.ticket < r.last.ticket {
			l.overflow.insert(n, nil)
			return
		}
		n.child[left], r.last.child[right], r.last = r.last, n, n
	case l.count < maxRungs:
		for j := l.count; j > i; j-- {
			l.rungs[j] = l.rungs[j-1]
		}
		l.rungs[i] = rung[S]{rank, n, n}
		l.count++
	default:
		l.overflow.insert(n, nil)
		return
	}
	n.queued, n.onRung = true, true
}

func (l *ladder[S]) remove(n *node[S]) {
	if !n.onRung {
		l.overflow.remove(n)
		return
	}
	i := l.count - 1
	for l.rungs[i].rank != n.rank {
		i--
	}
	r, before, after := &l.rungs[i], n.child[left], n.child[right]
	if before == nil {
		r.first = after
	} else {
		before.child[right] = after
	}
	if after == nil {
		r.last = before
	} else {
		after.child[left] = before
	}
	n.queued, n.onRung, n.child = false, false, [2]*node[S]{}
	if r.first == nil {
		for l.count--; i < l.count; i++ {
			l.rungs[i], l.rungs[i+1] = l.rungs[i+1], rung[S]{}
		}
	}
}

// first returns the node that sorts first, or nil.
func (l *ladder[S]) first() *node[S] {
	n := l.overflow.first
	if l.count > 0 {
		if top := l.rungs[l.count-1].first; n == nil || top.before(n) {
			return top
		}
	}
	return n
}

// pop removes and returns the node that sorts first, or nil.
func (l *ladder[S]) pop() *node[S] {
	n := l.first()
	switch {
	case n == nil:
	case n.onRung && n.child[right] != nil: // remove, for the usual case
		next := n.child[right]
		l.rungs[l.count-1].first, next.child[left] = next, nil
		n.queued, n.onRung, n.child[right] = false, false, nil
	default:
		l.remove(n)
	}
	return n
}
