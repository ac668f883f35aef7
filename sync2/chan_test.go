package sync2_test

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

const wasClosed = "closed"

// chanModel has each send carry the number of its call.
func chanModel(capacity int) model {
	var buffer []int
	closed := false
	return func(l *ledger) bool {
		sender, sending := l.first("send")
		receiver, receiving := l.first("recv")
		closer, closing := l.first("close")
		asker, asking := l.first("len")
		switch {
		case asking:
			l.finish(asker, strconv.Itoa(len(buffer)))
		case closing && closed:
			l.finish(closer, "sync2: Close of a closed Chan")
		case closing:
			closed = true
			l.finish(closer, ok)
		case sending && closed:
			l.finish(sender, "sync2: Send on a closed Chan")
		case receiving && len(buffer) > 0:
			l.finish(receiver, strconv.Itoa(buffer[0]))
			buffer = buffer[1:]
		case sending && (receiving || len(buffer) < capacity):
			buffer = append(buffer, sender)
			l.finish(sender, ok)
		case receiving && closed:
			l.finish(receiver, wasClosed)
		default:
			return false
		}
		return true
	}
}

func performOn(ch *sync2.Chan[int], i int, c call) (result string) {
	defer func() {
		if value := recover(); value != nil {
			result = fmt.Sprint(value)
		}
	}()
	switch {
	case c.Op == "len":
		return strconv.Itoa(ch.Len())
	case c.Op == "recv":
		return receiveFrom(ch, i, c)
	case c.Op == "close":
		ch.Close()
	case c.Limit == forever:
		ch.Send(i)
	case c.Limit == 0:
		return okIf(ch.TrySend(i))
	default:
		return okIf(ch.SendTimeout(i, c.timeout(i)))
	}
	return ok
}

func receiveFrom(ch *sync2.Chan[int], i int, c call) string {
	var v int
	var err error
	switch c.Limit {
	case forever:
		var open bool
		if v, open = ch.Recv(); !open {
			err = sync2.ErrClosed
		}
	case 0:
		v, err = ch.TryRecv()
	default:
		v, err = ch.RecvTimeout(c.timeout(i))
	}
	switch {
	case err == nil:
		return strconv.Itoa(v)
	case v != 0:
		return "a value with an error"
	case errors.Is(err, sync2.ErrClosed):
		return wasClosed
	case c.Limit == 0 && errors.Is(err, sync2.ErrEmpty), c.Limit > 0 && errors.Is(err, sync2.ErrTimeout):
		return gaveUp
	}
	return err.Error()
}

func TestChanMatchesItsModel(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		capacity := rapid.IntRange(0, 3).Draw(rt, "capacity")
		ch := sync2.NewChan[int](capacity)
		assert.Equal(rt, capacity, ch.Cap())
		ops := append(slices.Repeat([]string{"send", "recv"}, 5), "len", "close")
		assertMatchesModel(t, rt, ops, chanModel(capacity), func(i int, c call) string { return performOn(ch, i, c) })
	})
}

func TestChanLosesNoHandOff(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		rounds, total := c.rounds(100_000), 0
		there, back := sync2.NewChan[*int](0), sync2.NewChan[*int](1)
		c.play(t, func() {
			defer there.Close()
			for range rounds {
				there.Send(&total)
				p, _ := back.Recv()
				*p++
			}
		}, func() {
			for p := range there.All() {
				*p++
				back.Send(p)
			}
		})
		assert.Equal(t, 2*rounds, total)
	})
}

func TestEverySentValueArrivesOnceAndInOrderDespiteTimeouts(t *testing.T) {
	for _, capacity := range []int{0, 2} {
		t.Run(fmt.Sprint("capacity=", capacity), func(t *testing.T) {
			eachCrew(t, func(t *testing.T, c crew) {
				const pairs = 3
				rounds := c.rounds(3000) + 20
				ch := sync2.NewChan[int](capacity)
				var finished atomic.Int32
				var received [pairs][]int
				c.run(t, 2*pairs, func(id int) {
					patience := func(i int) time.Duration { c.dawdle(); return time.Duration(i%8) * time.Microsecond }
					if id < pairs {
						for i := range rounds {
							if v := id*rounds + i + 1; !ch.SendTimeout(v, patience(i)) {
								ch.Send(v)
							}
						}
						if finished.Add(1) == pairs {
							ch.Close()
						}
						return
					}
					for i := 0; ; i++ {
						v, err := ch.RecvTimeout(patience(i))
						open := err == nil
						if !open {
							v, open = ch.Recv()
						}
						if !open {
							return
						}
						received[id-pairs] = append(received[id-pairs], v)
					}
				})
				for _, values := range received {
					var last [pairs]int
					for _, v := range values {
						sender := (v - 1) / rounds
						assert.Less(t, last[sender], v)
						last[sender] = v
					}
				}
				assert.Equal(t, count(pairs*rounds), slices.Sorted(slices.Values(slices.Concat(received[:]...))))
			})
		})
	}
}

func TestCloseEndsEveryWait(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		full, empty := sync2.NewChan[int](0), sync2.NewChan[int](1)
		sender := func() { assertPanics(t, "Send on a closed Chan", func() { full.Send(1) }) }
		receiver := func() {
			_, err := empty.RecvContext(t.Context())
			assert.ErrorIs(t, err, sync2.ErrClosed)
		}
		c.play(t, sender, sender, receiver, receiver, func() {
			for _, ch := range []*sync2.Chan[int]{full, empty} {
				awaitQueued(t, ch, 2)
				ch.Close()
			}
		})
	})
}

func TestBreakingOutOfARangeLeavesTheRest(t *testing.T) {
	ch := sync2.NewChan[int](3)
	for _, v := range count(3) {
		ch.Send(v)
	}
	ch.Close()
	for range ch.All() {
		break
	}
	assert.Equal(t, []int{2, 3}, slices.Collect(ch.All()))
}

func TestChanKeepsNoValueAlive(t *testing.T) {
	ch := sync2.NewChan[*[64]byte](1)
	var values []weak.Pointer[[64]byte]
	fresh := func() *[64]byte {
		v := new([64]byte)
		values = append(values, weak.Make(v))
		return v
	}
	crew{kind: goroutines}.play(t, func() {
		awaitQueued(t, ch, 1)
		ch.Send(fresh()) // to a waiting receiver
		ch.Send(fresh()) // to the buffer
		ch.TrySend(fresh())
		ch.Recv()
	}, func() { ch.Recv() })
	rig.Collect()
	for i, v := range values {
		assert.Nil(t, v.Value(), "value %d", i)
	}
	runtime.KeepAlive(ch)
}

// While a sender waits the buffer is never empty, even in the midst of a receive.
func TestTryRecvNeverFindsABusyChanEmpty(t *testing.T) {
	const senders = 200
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		for range rig.Scale(200) {
			c := sync2.NewChan[[64]int](1)
			var all sync2.WaitGroup
			for range senders {
				all.Go(func() { c.Send([64]int{}) })
			}
			awaitQueued(t, c, senders-1)
			var started atomic.Int32
			rig.Team(t, 2, func(int) {
				for started.Add(1); started.Load() < 2; {
				}
				for range senders / 2 {
					_, err := c.TryRecv()
					require.NoError(t, err)
				}
			})
			all.Wait()
		}
	})
}
