//go:build race

package sync2_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// The race detector fails a test in which it reports anything. The other tests share plain variables too, but these
// have nothing else that could order them.

// An exchange is two threads that each call touch once. They take no time, and a sleep orders nothing.
type exchange func(touch func()) (first, second func())

func (e exchange) run(t *testing.T, secondStartsFirst bool) {
	shared := 0
	first, second := e(func() { shared++ })
	early, late := first, second
	if secondStartsFirst {
		early, late = second, first
	}
	crew{cfg: simulated}.play(t, early, func() { uthread.Sleep(time.Second); late() })
	assert.Equal(t, 2, shared)
}

func chanExchange(capacity int, first, second func(c *sync2.Chan[int])) exchange {
	return func(touch func()) (func(), func()) {
		c := sync2.NewChan[int](capacity)
		return func() { touch(); first(c) }, func() { second(c); touch() }
	}
}

func TestPrimitivesOrderWhatTheyPromise(t *testing.T) {
	send, recv := func(c *sync2.Chan[int]) { c.Send(1) }, func(c *sync2.Chan[int]) { c.Recv() }
	selectSend := func(c *sync2.Chan[int]) { sync2.Select(c.SendCase(1), sync2.Case{}) }
	selectRecv := func(c *sync2.Chan[int]) { sync2.Select(c.RecvCase(new(int), nil), sync2.Case{}) }
	for name, e := range map[string]exchange{
		"send, then receive":                         chanExchange(1, send, recv),
		"unbuffered send, then receive":              chanExchange(0, send, recv),
		"unbuffered receive, then send":              chanExchange(0, recv, send),
		"Select's send, then receive":                chanExchange(1, selectSend, recv),
		"send, then Select's receive":                chanExchange(1, send, selectRecv),
		"Select's unbuffered send, then its receive": chanExchange(0, selectSend, selectRecv),
		"Select's unbuffered receive, then its send": chanExchange(0, selectRecv, selectSend),
		"close, then Select's receive":               chanExchange(1, (*sync2.Chan[int]).Close, selectRecv),
		"close, then receive":                        chanExchange(1, (*sync2.Chan[int]).Close, recv),
		"receive, then the send that needs its room": chanExchange(1, recv, func(c *sync2.Chan[int]) {
			c.Send(1)
			c.Send(2)
		}),
		"Release, then Acquire": func(touch func()) (func(), func()) {
			var s sync2.Semaphore
			return func() { touch(); s.Release(1) }, func() { s.Acquire(1); touch() }
		},
		"Done, then Wait": func(touch func()) (func(), func()) {
			var g sync2.WaitGroup
			g.Add(1)
			return func() { touch(); g.Done() }, func() { g.Wait(); touch() }
		},
		"Barrier": func(touch func()) (func(), func()) {
			b := sync2.NewBarrier(2)
			return func() { touch(); b.Wait() }, func() { b.Wait(); touch() }
		},
		"Once": func(touch func()) (func(), func()) {
			var once sync2.Once
			slowly := func() { uthread.Sleep(time.Minute); touch() }
			return func() { once.Do(slowly) }, func() { once.Do(slowly); touch() }
		},
		"reader and writer": func(touch func()) (func(), func()) {
			var m sync2.RWMutex
			return func() { m.RLock(); touch(); m.RUnlock() }, func() { m.Lock(); touch(); m.Unlock() }
		},
		"Signal without the lock, then Wait": func(touch func()) (func(), func()) {
			c := sync2.NewCond(new(sync2.Mutex))
			return func() { uthread.Sleep(time.Minute); touch(); c.Signal() }, func() { c.L.Lock(); c.Wait(); touch() }
		},
	} {
		t.Run(name, func(t *testing.T) {
			e.run(t, false)
			e.run(t, true)
		})
	}
}

func TestPrimitivesHideNoRace(t *testing.T) {
	for name, e := range map[string]exchange{
		"writing under a read lock": func(touch func()) (func(), func()) {
			var m sync2.RWMutex
			reader := func() { m.RLock(); touch(); m.RUnlock() }
			return reader, reader
		},
		"in the same round of a Barrier": func(touch func()) (func(), func()) {
			b := sync2.NewBarrier(2)
			party := func() { b.Wait(); touch(); b.Wait() }
			return party, party
		},
		"receiving into one variable": func(func()) (func(), func()) {
			var v int
			receiver := func() { c := sync2.NewChan[int](1); c.Send(1); sync2.Select(c.RecvCase(&v, nil)) }
			return receiver, receiver
		},
		"different locks": func(touch func()) (func(), func()) {
			holder := func() { l := new(sync2.QueueLock); l.Lock(); touch(); l.Unlock() }
			return holder, holder
		},
	} {
		t.Run(name, func(t *testing.T) {
			if rig.InChild() {
				e.run(t, false)
				return
			}
			out, err := rig.Child(t)
			require.Error(t, err)
			assert.Contains(t, out, "WARNING: DATA RACE")
		})
	}
}
