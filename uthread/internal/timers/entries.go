package timers

// entries is a four-way heap. It has no pointers, and the children of an entry share one or two cache lines.
type entries []entry

type entry struct {
	deadline int64
	order    uint32 // breaks a tie; it may wrap round
	handle   uint32
}

func (a entry) before(b entry) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && int32(a.order-b.order) < 0
}

const arity = 4

func (h *entries) push(e entry) {
	*h = append(*h, e)
	h.rise(len(*h)-1, e)
}

// pop moves the hole at the top down to a leaf. What will fill it has come from a leaf, so it is quicker to let that rise again
// than to compare it on the way down.
func (h *entries) pop() entry {
	heap := (*h)[:len(*h)-1]
	top, last, i := (*h)[0], (*h)[len(heap)], 0
	for first := 1; first < len(heap); first = arity*i + 1 {
		least, best := first, heap[first]
		for child := first + 1; child < min(first+arity, len(heap)); child++ {
			if heap[child].before(best) {
				least, best = child, heap[child]
			}
		}
		heap[i], i = best, least
	}
	if *h = heap; len(heap) > 0 {
		h.rise(i, last)
	}
	return top
}

// rise puts e in the hole at i, or above it.
func (h *entries) rise(i int, e entry) {
	heap := *h
	for parent := (i - 1) / arity; i > 0 && e.before(heap[parent]); parent = (i - 1) / arity {
		heap[i], i = heap[parent], parent
	}
	heap[i] = e
}
