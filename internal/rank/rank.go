// Package rank keeps things in order of a priority that may change while they wait.
package rank

// A Heap holds nodes, the highest priority first, and among equals the first that came. It is a pairing heap: it
// allocates nothing, and its operations take logarithmic time on average. The zero value is empty.
type Heap[T any] struct {
	root    *Node[T]
	tickets uint64
}

// A Node is a place in at most one Heap.
type Node[T any] struct {
	Value    T
	priority int
	ticket   uint64

	child, next *Node[T]
	prev        *Node[T] // the sibling before it or, for the first, the parent
}

// Priority returns what n was last given.
func (n *Node[T]) Priority() int { return n.priority }

// Top returns the first node, or nil.
func (h *Heap[T]) Top() *Node[T] { return h.root }

// Push adds n behind its equals.
func (h *Heap[T]) Push(n *Node[T], priority int) {
	h.tickets++
	n.priority, n.ticket = priority, h.tickets
	h.root = meld(h.root, n)
}

// Update changes the priority of a node in h. It joins its new equals in the order in which they all came.
func (h *Heap[T]) Update(n *Node[T], priority int) {
	if n.priority != priority {
		h.Remove(n)
		n.priority = priority
		h.root = meld(h.root, n)
	}
}

// Remove takes out a node that is in h.
func (h *Heap[T]) Remove(n *Node[T]) {
	switch {
	case n == h.root:
		h.root = nil
	case n.prev.child == n:
		n.prev.child = n.next
	default:
		n.prev.next = n.next
	}
	if n.next != nil {
		n.next.prev = n.prev
	}
	h.root = meld(h.root, meldSiblings(n.child))
	n.child, n.next, n.prev = nil, nil, nil
}

// meld makes one tree of two, either of which may be nil.
func meld[T any](a, b *Node[T]) *Node[T] {
	if a == nil {
		return b
	} else if b == nil {
		return a
	}
	if b.priority > a.priority || b.priority == a.priority && b.ticket < a.ticket {
		a, b = b, a
	}
	if b.next = a.child; b.next != nil {
		b.next.prev = b
	}
	a.child, b.prev = b, a
	return a
}

// meldSiblings melds them in pairs from the first, and then the pairs from the last.
func meldSiblings[T any](n *Node[T]) (root *Node[T]) {
	take := func() *Node[T] {
		first := n
		if first != nil {
			n, first.next, first.prev = first.next, nil, nil
		}
		return first
	}
	var pairs *Node[T]
	for n != nil {
		pair := meld(take(), take())
		pairs, pair.next = pair, pairs
	}
	for n = pairs; n != nil; {
		root = meld(root, take())
	}
	return root
}
