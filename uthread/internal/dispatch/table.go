package dispatch

import (
	"iter"
	"math/bits"

	"github.com/weft/weft/uthread/policy"
)

// A table finds the entry that a Task is part of. A policy may return any Task at all, so that cannot be worked out from its
// address. It is a hash table by ID, in a fraction of the time that a map takes.
type table struct {
	buckets []*Entry // their number is a power of two
	shift   uint8
	count   int
}

const minBuckets = 256

func (t *table) bucket(id uint64) **Entry {
	const goldenRatio = 0x9e3779b97f4a7c15 // of 2^64, which spreads any run of numbers evenly
	return &t.buckets[id*goldenRatio>>(t.shift&63)]
}

// find returns nil unless task is that of a live thread.
func (t *table) find(task *policy.Task) *Entry {
	e := *t.bucket(task.ID)
	for e != nil && &e.Task != task {
		e = e.chain
	}
	return e
}

func (t *table) add(e *Entry) {
	if t.count++; t.count > len(t.buckets) {
		t.resize()
	}
	t.link(e)
}

func (t *table) link(e *Entry) {
	head := t.bucket(e.Thread.ID)
	e.chain, *head, e.enrolled = *head, e, true
}

func (t *table) remove(e *Entry) {
	link := t.bucket(e.Thread.ID)
	for *link != e {
		link = &(*link).chain
	}
	*link, e.chain, e.enrolled = e.chain, nil, false
	if t.count--; len(t.buckets) > minBuckets && t.count < len(t.buckets)/16 {
		t.resize()
	}
}

// resize makes two to four buckets for each entry.
func (t *table) resize() {
	old, order := *t, bits.Len(uint(max(2*t.count, minBuckets-1)))
	t.buckets, t.shift = make([]*Entry, 1<<order), uint8(64-order)
	for e := range old.all() {
		t.link(e)
	}
}

func (t *table) all() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for _, e := range t.buckets {
			for e != nil {
				next := e.chain // yield may change that
				if !yield(e) {
					return
				}
				e = next
			}
		}
	}
}
