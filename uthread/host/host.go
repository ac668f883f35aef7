// Package host runs a whole program on threads. It has nothing to call: cmd/weft links it into the programs that it builds, where an
// overlay on package runtime calls it. Without that overlay it does nothing. docs/run.md is the manual, and link.go has the contract.
package host

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"
	_ "unsafe" // for linkname

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/settings"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

//go:linkname link runtime.weft
var link weftLink

// encoded is the Settings. A file that is added to the main package sets it.
//
//go:linkname encoded
var encoded string

// These are fixed before the first thread starts.
var (
	given settings.Settings
	home  *core.Runtime // runs main, and the threads that no other runtime's have started
	skew  int64         // package time's clock, less that of home
)

func init() {
	link.weftHooks = weftHooks{
		start: start, exiting: exiting,
		isOwn: ownCode.Contains, self: self, isTied: isTied, idOf: idOf, roughNow: roughNow, maySpin: maySpin,
		spawn: spawn, ready: ready, sleep: sleep, yield: yield, watch: watch,
		park: park, inject: inject, wake: wake, alarm: alarm, tick: takeTick, goexit: goexit,
		count: count, stacks: otherStacks, profile: profile,
	}
	core.OnLaunch = runtimes.add
}

func start(main func()) {
	if err := json.Unmarshal([]byte(encoded), &given); err != nil {
		fail(err)
	}
	cfg, err := given.Config()
	if err == nil {
		cfg.Tracer, err = prepareReports()
	}
	if err != nil {
		fail(err)
	}
	if _, err := uthread.Start(cfg); err != nil { // which sets home, through OnLaunch
		fail(err)
	}
	if given.Virtual {
		skew, link.clock = gort.Nanotime()-home.Epoch, simulatedNow
	}
	home.Alarm(runTimers)
	first := home.NewGuest(main, false)
	first.OwnExtra().Name = "main"
	race.Go(courier)
	race.Go(func() { fail(stopped()) })
	home.Inject(first)
}

// stopped returns why home has stopped, which it only does for an error.
func stopped() error {
	<-home.Done()
	return home.Result()
}

// fail ends the program as a fatal error does.
func fail(err error) {
	fmt.Fprintln(os.Stderr, "fatal error:", err)
	os.Exit(2)
}

func simulatedNow() (now int64) {
	race.Hide()
	now = home.Engine.Now() + skew
	race.Show()
	return now
}

func roughNow() int64 {
	if link.clock != nil {
		return link.clock()
	}
	return home.RoughNow()
}

func alarm() {
	s := tick.Enter()
	home.FeedBy(wait.Later(home.Epoch, nextTimer()))
	s.Leave()
}

func runTimers(time.Duration) (next time.Duration) {
	link.runTimers()
	return nextTimer()
}

// nextTimer returns when that is due, from the start of home.
func nextTimer() time.Duration {
	if when := link.nextTimer(); when != 0 && when != wait.Never {
		return home.Since(when - skew)
	}
	return policy.Forever
}

// runtimes lists home, and those that the program has started. Its methods are scheduler code.
var runtimes registry

type registry struct {
	lock gort.Lock
	all  []*core.Runtime
	next uint64
}

func (g *registry) add(r *core.Runtime) {
	defer tick.Enter().Leave()
	g.lock.Lock()
	if r.Number, g.next = g.next, g.next+1; r.Number == 0 {
		if home = r; given.Virtual {
			r.Outside = outside{}
		}
	}
	g.all = append(slices.DeleteFunc(g.all, (*core.Runtime).Gone), r)
	g.lock.Unlock()
}

func (g *registry) list() []*core.Runtime {
	defer tick.Enter().Leave()
	g.lock.Lock()
	defer g.lock.Unlock()
	return slices.DeleteFunc(slices.Clone(g.all), (*core.Runtime).Gone)
}

func functionAt(pc uintptr) string { return runtime.FuncForPC(pc).Name() }
