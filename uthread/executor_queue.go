package uthread

import (
	"container/heap"
	"slices"

	"github.com/weft/weft/internal/wait"
)

// A jobQueue is a heap. Jobs that are due at the same time leave in the order they came. While all have come in order it is
// also a sorted list, and the first is simply dropped.
type jobQueue struct {
	jobs     []*job
	dropped  int
	shuffled bool
}

// due returns when the first job is due, or Never.
func (q *jobQueue) due() int64 {
	if len(q.jobs) == 0 {
		return wait.Never
	}
	return q.jobs[0].due
}

func (q *jobQueue) add(j *job) {
	if n := len(q.jobs); n == 0 || !q.shuffled && q.jobs[n-1].due <= j.due {
		q.shuffled = false
		q.Push(j)
	} else {
		q.shuffled = true
		heap.Push(q, j)
	}
}

func (q *jobQueue) take() *job {
	j := q.jobs[0]
	if q.shuffled {
		heap.Pop(q)
	} else if q.jobs[0], q.jobs, q.dropped = nil, q.jobs[1:], q.dropped+1; len(q.jobs) == 0 && q.dropped > 1024 {
		*q = jobQueue{} // which gives back the memory of a burst
	}
	return j
}

func (q *jobQueue) remove(j *job) {
	q.shuffled = true
	heap.Remove(q, j.index-q.dropped)
}

func (q *jobQueue) Len() int { return len(q.jobs) }

func (q *jobQueue) Less(i, j int) bool {
	a, b := q.jobs[i], q.jobs[j]
	return a.due < b.due || a.due == b.due && a.serial < b.serial
}

func (q *jobQueue) Swap(i, j int) {
	a, b := q.jobs[i], q.jobs[j]
	q.jobs[i], q.jobs[j], a.index, b.index = b, a, b.index, a.index
}

func (q *jobQueue) Push(element any) {
	j := element.(*job)
	j.index, q.jobs = q.dropped+len(q.jobs), append(q.jobs, j)
}

func (q *jobQueue) Pop() any {
	last := len(q.jobs) - 1
	j := q.jobs[last]
	q.jobs[last] = nil
	if q.jobs = q.jobs[:last]; last > 1024 && last < cap(q.jobs)/4 {
		q.jobs = slices.Clone(q.jobs)
	}
	return j
}
