package policy

// A queue is a first-in, first-out list that never allocates: the Data of each task points to the next.
type queue struct{ head, tail *Task }

// add puts t at the back, or at the front if it was displaced.
func (q *queue) add(t *Task, why Reason) {
	switch {
	case q.head == nil:
		q.head, q.tail = t, t
	case why == Displaced:
		t.Data, q.head = q.head, t
	default:
		q.tail.Data, q.tail = t, t
	}
}

// pop removes and returns the task at the front, or nil.
func (q *queue) pop() *Task {
	t := q.head
	if t == q.tail {
		*q = queue{}
		return t
	}
	q.head, t.Data = t.Data.(*Task), nil
	return t
}
