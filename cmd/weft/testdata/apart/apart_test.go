// Package apart has correct tests that cannot be searched.
package apart

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	requests = make(chan chan int)
	ticks    = make(chan bool)
)

func TestMain(m *testing.M) {
	go func() {
		for reply := range requests {
			reply <- 1
		}
	}()
	go func() {
		for range time.Tick(200 * time.Millisecond) {
			ticks <- true
		}
	}()
	m.Run()
}

func check(t *testing.T, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func TestSocket(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	check(t, l.Close())
}

func TestProcess(t *testing.T) { check(t, exec.Command("true").Run()) }

func TestPipe(t *testing.T) {
	r, w, err := os.Pipe()
	check(t, err)
	go w.Close()
	_, err = io.ReadAll(r)
	check(t, err)
}

var registered bool

func TestRegisters(t *testing.T) {
	if registered {
		panic("registered twice")
	}
	registered = true
}

func TestNeedsTheLast(t *testing.T) {
	if !registered {
		t.Fatal("not registered")
	}
}

var calls atomic.Int32

func TestWearsOut(t *testing.T) {
	if calls.Add(1) > 10 {
		t.Fatal("worn out")
	}
}

var (
	serve sync.Once
	jobs  = make(chan int)
)

func TestStartsAServerOnce(t *testing.T) {
	serve.Do(func() {
		go func() {
			for range jobs {
			}
		}()
	})
	jobs <- 1
}

func TestAsksTestMainsGoroutine(t *testing.T) {
	reply := make(chan int)
	requests <- reply
	<-reply
}

func TestWaitsForTestMainsGoroutine(t *testing.T) { <-ticks }

func TestAllocations(t *testing.T) {
	var mu sync.Mutex
	if n := testing.AllocsPerRun(10, func() { mu.Lock(); mu.Unlock() }); n != 0 {
		t.Fatal(n)
	}
}

var began = time.Now().Unix()

func TestDate(t *testing.T) {
	if time.Now().Unix() < began {
		t.Fatal("in the past")
	}
}

// These two stand for a test that needs the real clock to tick, and in simulated time is sometimes lucky.

func TestLuckyOnce(t *testing.T) {
	if calls.Add(1) != 5 {
		TestDate(t)
	}
}

func TestLuckyAtFirst(t *testing.T) {
	name := os.Getenv("WEFT_TEST_FOLDER") + "/runs"
	runs, _ := os.ReadFile(name)
	check(t, os.WriteFile(name, append(runs, '.'), 0o666))
	if len(runs) > 5 {
		TestDate(t)
	}
}

func TestListsGoroutines(t *testing.T) { runtime.Stack(make([]byte, 100), true) }

func TestReadsTheList(t *testing.T) {
	if countListed() < 2 {
		t.Fatal("alone")
	}
}

func TestPollsTheList(t *testing.T) {
	for countListed() < 2 {
		runtime.Gosched()
	}
}

func countListed() int {
	n, _ := runtime.GoroutineProfile(nil)
	return n
}

var count atomic.Int32

func TestLong(t *testing.T) {
	for range 1_000_000 {
		count.Add(1)
	}
}

func Example() {
	fmt.Println("an example")
	// Output: an example
}

func TestCleansUpBeforeItIsRefused(t *testing.T) {
	name := fmt.Sprint(os.Getenv("WEFT_TEST_FOLDER"), "/made")
	check(t, os.Mkdir(name, 0o777))
	defer os.Remove(name)
	TestSocket(t)
}

var ball = make(chan bool)

func TestPing(t *testing.T) {
	t.Parallel()
	ball <- true
}

func TestPong(t *testing.T) {
	t.Parallel()
	<-ball
}

var made chan bool

func TestMakes(t *testing.T) { made = make(chan bool, 1) }
func TestUses(t *testing.T)  { made <- true }
