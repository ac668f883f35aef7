package explore_test

import (
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// fixtures were recorded by the first release. Every later one must replay them: never record them again.
var fixtures = []struct {
	name, schedule, failure string
	program                 func()
}{
	{"cells", "weft1-xalrmlnaix6aiayiyx2pafq", "an update was lost", lostUpdate(3, 2)},
	{"locks", "weft1-xalqpdxelssqgaukkn4daoi", "a cycle", func() {
		var a sync2.Mutex
		var b sync2.QueueLock
		both := func(outer, inner sync.Locker) {
			outer.Lock()
			defer outer.Unlock()
			inner.Lock()
			defer inner.Unlock()
		}
		together(func() { both(&a, &b) }, func() { both(&b, &a) })
	}},
	{"timeouts", "weft1-xalq6ejtcdcqsam3pqe3kyq", "gave up", func() {
		var m sync2.Mutex
		ready, c := sync2.NewCond(&m), sync2.NewChan[string](1)
		uthread.Go(func() { uthread.Sleep(time.Second); c.Send("go"); m.Lock(); ready.Signal(); m.Unlock() }, uthread.WithName("sender"))
		m.Lock()
		must(ready.WaitTimeout(time.Hour) || c.Len() == 0, "gave up")
		m.Unlock()
	}},
	{"waiting loops", "weft1-xal7kan7vhw3wbqdpnarqafp", "the third came first", func() {
		var l sync2.TicketLock
		var last explore.Cell[int]
		l.Lock()
		together(func() { l.Lock(); last.CompareAndSwap(0, 2); l.Unlock() }, func() { l.Lock(); last.CompareAndSwap(0, 3); l.Unlock() }, func() {
			uthread.Sleep(time.Second)
			uthread.Yield()
			guard := timer.Mask()
			l.Unlock()
			guard.Restore()
			for last.Load() == 0 {
			}
			must(last.Load() == 2, "the third came first")
		})
	}},
	{"livelock", "weft1-xal7clvdtr4m6jm5gbba", "livelock", func() {
		var n explore.Cell[uint8]
		count := func() {
			for n.Swap(explore.Add(&n, 1)) != 0 || true {
			}
		}
		together(count, count)
	}},
}

func TestVersion1SchedulesStillReplay(t *testing.T) {
	for _, fixture := range fixtures {
		f := explore.Replay(fixture.schedule, fixture.program)
		require.NotNil(t, f, fixture.name)
		require.NotErrorIs(t, f.Err, explore.ErrDiverged, fixture.name)
		require.ErrorContains(t, f.Err, fixture.failure, fixture.name)
		require.Equal(t, fixture.schedule, f.Schedule)
	}
}

func TestReplayIsIdenticalInAnotherProcess(t *testing.T) {
	const variable = "WEFT_TEST_SCHEDULE"
	program := lostUpdate(3, 3)
	if rig.InChild() {
		fmt.Println(explore.Replay(os.Getenv(variable), program))
		return
	}
	f := explore.Search(explore.Options{Seed: 99, Strategy: explore.Random}, program)
	out, err := rig.Child(t, variable+"="+f.Schedule, "GOMAXPROCS=1")
	require.NoError(t, err, out)
	require.Contains(t, out, f.String())
}

func TestAnyDamageToAScheduleIsNoticed(t *testing.T) {
	good := fixtures[0].schedule
	damaged := []string{"", "weft1-", "hello", good + "a", good + good, "weft01" + good[5:], good + " " + good}
	for i := range good {
		damaged = append(damaged, good[:i], good[:i]+good[i+1:])
		for _, letter := range "abcdefghijklmnopqrstuvwxyz01234567-" {
			if letter != rune(good[i]) {
				damaged = append(damaged, good[:i]+string(letter)+good[i+1:])
			}
		}
	}
	for _, schedule := range damaged {
		requireFailure(t, explore.Replay(schedule, func() { t.Error("the program ran") }), explore.ErrDamaged)
	}
	require.ErrorContains(t, explore.Replay("weft4"+good[5:], func() {}).Err, "of version 4")
	require.Equal(t, good, explore.Replay(" "+good+"\n", fixtures[0].program).Schedule)
}

func TestScheduleWithAGoodChecksumAndNonsenseInItIsRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.ByteMax(4)), 0, 20).Draw(t, "body")
		b = binary.BigEndian.AppendUint32(append([]byte{100}, b...), crc32.ChecksumIEEE(append([]byte{100}, b...)))
		schedule := "weft1-" + strings.ToLower(base32.StdEncoding.WithPadding(base32.NoPadding).EncodeToString(b))
		f := explore.Replay(schedule, func() { panic("boom") })
		require.NotNil(t, f)
		require.True(t, errors.Is(f.Err, explore.ErrDamaged) || errors.Is(f.Err, explore.ErrDiverged) || b[1] == 0, "%v", f)
	})
}

func TestProgramThatLeavesTheScheduleIsToldSo(t *testing.T) {
	variant := func(change string) func() {
		return func() {
			var a, b explore.Cell[int]
			cell, value, name := &a, 1, "other"
			switch change {
			case "object":
				cell = &b
			case "value":
				value = 2
			case "name":
				name = "another"
			case "ends early":
				return
			case "fails early":
				panic("early")
			case "extra thread":
				uthread.Go(func() {})
			}
			uthread.Go(func() {
				cell.Store(value)
				if change == "operation" {
					a.Swap(0)
				} else {
					a.Store(0)
				}
			}, uthread.WithName(name))
			must(a.Load() == 0 || change == "mended", "saw it half done")
		}
	}
	f := explore.Search(explore.Options{}, variant(""))
	require.NotErrorIs(t, explore.Replay(f.Schedule, variant("")).Err, explore.ErrDiverged)
	require.Nil(t, explore.Replay(f.Schedule, variant("mended")))
	for _, change := range []string{"object", "value", "name", "ends early", "fails early", "extra thread", "operation"} {
		t.Run(change, func(t *testing.T) {
			replayed := explore.Replay(f.Schedule, variant(change))
			requireFailure(t, replayed, explore.ErrDiverged)
			require.ErrorContains(t, replayed.Err, "map order, real time")
		})
	}
}

func TestFailureThatDependsOnMapOrderSaysSo(t *testing.T) {
	keys := map[int]bool{}
	for i := range 100 {
		keys[i] = true
	}
	program := func() {
		var c explore.Cell[int]
		for key := range keys {
			c.Store(key)
		}
		panic("boom")
	}
	f := explore.Search(explore.Options{}, program)
	requireFailure(t, f, explore.ErrDiverged)
	require.ErrorContains(t, f.Err, "boom")
}

func TestFailureThatDoesNotComeAgainIsStillReported(t *testing.T) {
	runs := 0
	program := func() {
		runs++
		uthread.Yield()
		must(runs != 3, "once only")
	}
	f := explore.Search(explore.Options{}, program)
	requireFailure(t, f, explore.ErrDiverged)
	require.ErrorContains(t, f.Err, "once only")
	requireFailure(t, explore.Replay(f.Schedule, program), explore.ErrDiverged)
}

func TestUnsteadyProgramIsNeverCalledCovered(t *testing.T) {
	runs := 0
	program := func() {
		if runs++; runs%2 == 0 {
			uthread.Yield()
		}
		together(func() {}, uthread.Yield)
	}
	requireFailure(t, explore.Search(exhaustive, program), explore.ErrDiverged)

	var out transcript
	require.Equal(t, explore.Result{Runs: 100}, explore.Run(explore.Options{Runs: 100, Progress: &out}, program))
	require.Contains(t, out.String(), "random schedules only")
}
