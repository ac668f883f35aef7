package weft_test

import (
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
)

func Example() {
	counter, err := weft.New(func() {
		for i := range 2 {
			fmt.Println("in the coroutine:", i)
			weft.Suspend()
		}
	})
	if err != nil {
		panic(err)
	}
	for counter.Resume() {
		fmt.Println("back outside")
	}
	// Output:
	// in the coroutine: 0
	// back outside
	// in the coroutine: 1
	// back outside
}

func create(t *testing.T, fn func()) *weft.Coroutine {
	t.Helper()
	c, err := weft.New(fn)
	require.NoError(t, err)
	return c
}

func TestCoroutinesNest(t *testing.T) {
	var log []string
	var outer, inner *weft.Coroutine
	inner = create(t, func() {
		require.Same(t, inner, weft.Current())
		log = append(log, "inner")
		weft.Suspend()
		log = append(log, "inner again")
	})
	outer = create(t, func() {
		inner.Resume()
		require.Same(t, outer, weft.Current())
		log = append(log, "outer")
		weft.Suspend()
	})
	require.True(t, outer.Resume())
	require.Nil(t, weft.Current())
	require.False(t, inner.Resume())
	require.False(t, outer.Resume())
	require.True(t, outer.Done())
	require.Equal(t, []string{"inner", "outer", "inner again"}, log)
}

//go:noinline
func descend(depth int, sum *int) int {
	if depth == 0 {
		weft.Suspend()
		return *sum
	}
	next := *sum + depth // a pointer into the stack, which growth must adjust
	return descend(depth-1, &next)
}

func TestStackGrowsAndMovesBetweenGoroutines(t *testing.T) {
	const depth = 100_000
	var got int
	c := create(t, func() { got = descend(depth, new(int)) })
	require.True(t, c.Resume())
	var wg sync.WaitGroup
	wg.Go(func() {
		runtime.GC()
		c.Resume()
	})
	wg.Wait()
	require.Equal(t, depth*(depth+1)/2, got)
}

func TestCoroutineIsNotAGoroutine(t *testing.T) {
	before := runtime.NumGoroutine()
	for range 1000 {
		c := create(t, weft.Suspend)
		c.Resume()
		defer c.Close()
	}
	require.LessOrEqual(t, runtime.NumGoroutine(), before+2)
}

func TestPanicAndGoexitReachTheResumer(t *testing.T) {
	c := create(t, func() { panic("inside") })
	require.PanicsWithValue(t, "inside", func() { c.Resume() })
	require.True(t, c.Done())

	returned := false
	var wg sync.WaitGroup
	wg.Go(func() {
		create(t, runtime.Goexit).Resume()
		returned = true
	})
	wg.Wait()
	require.False(t, returned)
}

func TestEachSideKeepsItsOwnPanic(t *testing.T) {
	var inside any
	c := create(t, func() {
		defer func() {
			weft.Suspend()
			inside = recover()
		}()
		panic("inside")
	})
	require.PanicsWithValue(t, "outside", func() {
		defer c.Resume()
		panic("outside")
	})
	require.False(t, c.Resume())
	require.Equal(t, "inside", inside)
}

func TestCloseRunsDeferredCallsAndFreesEverything(t *testing.T) {
	contexts := gort.Registered()
	var held weak.Pointer[[64]int]
	var log []string
	c := create(t, func() {
		object := new([64]int)
		held = weak.Make(object)
		defer func() { log = append(log, fmt.Sprint("outer ", recover())) }()
		defer weft.Suspend()
		weft.Suspend()
		log = append(log, "unreachable")
		runtime.KeepAlive(object)
	})
	c.Resume()
	c.Close()
	c.Close()
	create(t, func() { t.Error("a coroutine that was closed first ran") }).Close()
	rig.Collect()
	require.Equal(t, []string{"outer <nil>"}, log)
	require.Nil(t, held.Value())
	require.Equal(t, contexts, gort.Registered())
}

func TestMisuseNamesTheCause(t *testing.T) {
	_, err := weft.New(nil)
	require.ErrorContains(t, err, "nil function")
	require.PanicsWithValue(t, "weft: Suspend outside a coroutine", weft.Suspend)
	require.PanicsWithValue(t, "weft: Resume of a Coroutine that was not made by New", func() { new(weft.Coroutine).Resume() })
	c := create(t, func() {
		require.PanicsWithValue(t, "weft: Resume of a coroutine that is running", func() { weft.Current().Resume() })
		require.PanicsWithValue(t, "weft: Close of a coroutine that is running", weft.Current().Close)
	})
	c.Resume()
	require.PanicsWithValue(t, "weft: Resume of a coroutine that has ended", func() { c.Resume() })
}

type list struct {
	next *list
	text string
}

//go:noinline
func makeList(n int) (l *list) {
	for i := range n {
		l = &list{l, strconv.Itoa(1000 + i)}
	}
	return l
}

func (l *list) intact(n int) bool {
	for ; n > 0; n, l = n-1, l.next {
		if l.text != strconv.Itoa(999+n) {
			return false
		}
	}
	return l == nil
}

// A cycle may begin while a goroutine is on its own stack, and reach it when it is on a coroutine's.
func TestBothStacksSurviveCollections(t *testing.T) {
	if !rig.Isolate(t, "GODEBUG=clobberfree=1", "GOGC=5") {
		return
	}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for range rig.Scale(300) {
				outside := makeList(20)
				c := create(t, func() {
					inside := makeList(20)
					for range 10 {
						makeList(200)
						runtime.Gosched()
						weft.Suspend()
					}
					require.True(t, inside.intact(20))
				})
				for c.Resume() {
					makeList(20)
				}
				require.True(t, outside.intact(20))
			}
		})
	}
	wg.Wait()
}

func TestCoroutineMigratesWithItsThread(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		rig.Team(t, 8, func(int) {
			self, steps := uthread.Self(), 0
			c := create(t, func() {
				for range 200 {
					l := makeList(50)
					uthread.Yield()
					require.Same(t, self, uthread.Self())
					require.True(t, l.intact(50))
					weft.Suspend()
				}
			})
			for c.Resume() {
				steps++
			}
			require.Equal(t, 200, steps)
		})
	})
}

func TestDroppedThreadTakesItsCoroutinesWithIt(t *testing.T) {
	contexts := gort.Registered()
	inner := create(t, uthread.Park)
	outer := create(t, func() { inner.Resume() })
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		daemon := uthread.Go(func() { outer.Resume() }, uthread.Daemon())
		rig.Await(t, "it parks", func() bool { return daemon.State() == uthread.Blocked })
	})
	require.True(t, inner.Done() && outer.Done())
	require.Equal(t, contexts, gort.Registered())
}
