package policy

// A node is a policy's record of one task, kept in Task.Data. It carries its own links, so a tree or a ladder
// allocates nothing and holds no memory once its tasks have left.
type node[S any] struct {
	task  *Task
	id    uint64 // of the task
	state S
	rank  int64 // lower goes first
	turn

	// Owned by the tree or ladder that the node is in.
	queued, onRung bool
	lot            uint32 // drawn at random; the tree is a heap of these
	child          [2]*node[S]
	parent         *node[S]
	best           *node[S] // in this subtree, if the tree has a preference
}

const left, right = 0, 1

// nodeOf returns the record of t, which it makes on first use. The runtime may have made t out of a Task that has ended, and
// left it the record to reuse.
func nodeOf[S any](t *Task) *node[S] {
	n, ok := t.Data.(*node[S])
	if !ok {
		n = new(node[S])
		t.Data = n
	}
	if !ok || n.id != t.ID {
		*n = node[S]{task: t, id: t.ID}
	}
	return n
}

// taskOrNil accepts a nil node.
func (n *node[S]) taskOrNil() *Task {
	if n == nil {
		return nil
	}
	return n.task
}

// before orders nodes by rank, and then by ticket.
func (n *node[S]) before(other *node[S]) bool {
	return n.rank < other.rank || n.rank == other.rank && n.ticket < other.ticket
}

// older reports whether a has the lower ticket.
func older[S any](a, b *node[S]) bool { return a.ticket < b.ticket }
