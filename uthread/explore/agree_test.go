package explore_test

import (
	"flag"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var (
	programs = flag.Int("programs", 30, "how many random programs of each kind to check the reduction on")
	size     = flag.Int("size", 5, "the most actions in such a program")
	effort   = flag.Int("effort", 400, "the most runs in each search of such a program")
)

// A scene is the shared state of a random program.
type scene struct {
	cells   [2]explore.Cell[int]
	mutexes [2]sync2.Mutex
	guarded [2]int
	rw      sync2.RWMutex
	spin    sync2.SpinLock
	mcs     sync2.MCSLock
	chans   [2]*sync2.Chan[int]
	conds   [2]*sync2.Cond
	permits *sync2.Semaphore
	group   sync2.WaitGroup
	peers   [4]*uthread.Thread // for each thread, from 1, the one that was started before it; for the first, the main one
}

func number(b bool) int {
	if b {
		return 1
	}
	return 0
}

// actions are what a thread of a random program does, to one of two objects. Each returns what it has seen.
var actions = map[string]func(s *scene, me, x int) int{
	"load":  func(s *scene, _, x int) int { return s.cells[x].Load() },
	"store": func(s *scene, me, x int) int { s.cells[x].Store(me); return 0 },
	"swap":  func(s *scene, _, x int) int { return s.cells[x].Swap(1) },
	"cas":   func(s *scene, me, x int) int { return number(s.cells[x].CompareAndSwap(0, me)) },
	"branch": func(s *scene, me, x int) int {
		if s.cells[x].Load() == 0 {
			return s.cells[1-x].Swap(me)
		}
		return -1
	},
	"lock": func(s *scene, me, x int) (old int) {
		s.mutexes[x].Lock()
		defer s.mutexes[x].Unlock()
		old, s.guarded[x] = s.guarded[x], me
		return old
	},
	"both locks": func(s *scene, _, x int) int {
		s.mutexes[x].Lock()
		defer s.mutexes[x].Unlock()
		s.mutexes[1-x].Lock()
		defer s.mutexes[1-x].Unlock()
		return s.guarded[0]
	},
	"try lock":   func(s *scene, _, x int) int { return unlockIf(s.mutexes[x].TryLock(), &s.mutexes[x]) },
	"timed lock": func(s *scene, _, x int) int { return unlockIf(s.mutexes[x].LockTimeout(time.Second), &s.mutexes[x]) },
	"rw lock": func(s *scene, _, x int) int {
		if x == 0 {
			return unlockIf(s.rw.TryLock(), &s.rw)
		}
		s.rw.RLock()
		return unlockIf(true, s.rw.RLocker())
	},
	"spin lock": func(s *scene, me, x int) int {
		l := []sync.Locker{&s.spin, &s.mcs}[x]
		l.Lock()
		defer l.Unlock()
		return s.cells[0].Swap(me)
	},
	"send":       func(s *scene, me, x int) int { s.chans[x].Send(me); return 0 },
	"try send":   func(s *scene, me, x int) int { return number(s.chans[x].TrySend(me)) },
	"timed send": func(s *scene, me, x int) int { return number(s.chans[x].SendTimeout(me, time.Second)) },
	"receive":    func(s *scene, _, x int) int { v, _ := s.chans[x].Recv(); return v },
	"timed receive": func(s *scene, _, x int) int {
		v, _ := s.chans[x].RecvTimeout(2 * time.Second)
		return v
	},
	"select": func(s *scene, me, x int) (v int) {
		i, _ := sync2.SelectTimeout(time.Second, s.chans[x].RecvCase(&v, nil), s.chans[1-x].SendCase(me))
		return 10*i + v
	},
	"select to receive": func(s *scene, me, _ int) (v int) {
		i := sync2.Select(s.chans[0].RecvCase(&v, nil), s.chans[1].RecvCase(&v, nil), s.peers[me].JoinCase(nil))
		return 10*i + v
	},
	"wait": func(s *scene, _, x int) int {
		s.conds[x].L.Lock()
		defer s.conds[x].L.Unlock()
		return number(s.conds[x].WaitTimeout(time.Second))
	},
	"signal":     func(s *scene, _, x int) int { s.conds[x].Signal(); return 0 },
	"acquire":    func(s *scene, _, x int) int { return number(s.permits.AcquireTimeout(1+x, time.Second)) },
	"release":    func(s *scene, _, _ int) int { s.permits.Release(1); return 0 },
	"join":       func(s *scene, me, _ int) int { return number(me == 1 || s.peers[me].Join() == nil) },
	"timed join": func(s *scene, me, x int) int { return number(s.peers[me].JoinTimeout(time.Duration(x)) == nil) },
	"state":      func(s *scene, me, _ int) int { return int(s.peers[me].State()) },
	"park":       func(*scene, int, int) int { return number(uthread.ParkTimeout(time.Second)) },
	"unpark":     func(s *scene, me, _ int) int { s.peers[me].Unpark(); return 0 },
	"sleep":      func(_ *scene, _, x int) int { uthread.Sleep(time.Duration(1 + x)); return int(uthread.Now()) },
	"yield":      func(*scene, int, int) int { uthread.Yield(); return 0 },
	"choose":     func(s *scene, me, _ int) int { return s.cells[explore.Choose(2)].Swap(me) },
	"go":         func(s *scene, me, x int) int { uthread.Go(func() { s.cells[x].Store(-me) }); return 0 },
	"daemon": func(s *scene, me, x int) int {
		uthread.Go(func() { s.cells[x].Store(-me) }, uthread.Daemon())
		return 0
	},
	"mask": func(s *scene, me, x int) int {
		defer timer.Mask().Restore()
		return s.cells[1-x].Swap(s.cells[x].Load() + me)
	},
	"unpreemptible": func(s *scene, me, x int) int {
		uthread.Self().SetPreemptible(false)
		defer uthread.Self().SetPreemptible(true)
		return s.cells[1-x].Swap(s.cells[x].Load() + me)
	},
}

// groupActions use the WaitGroup, well and badly.
var groupActions = map[string]func(s *scene, me, x int) int{
	"add":      func(s *scene, _, x int) int { s.group.Add(1 + x); return 0 },
	"done":     func(s *scene, _, _ int) int { return tryAdd(&s.group, -1) },
	"take":     func(s *scene, _, x int) int { return tryAdd(&s.group, -2*x) },
	"job":      func(s *scene, _, _ int) int { s.group.Add(1); return tryAdd(&s.group, -1) },
	"group go": func(s *scene, me, x int) int { s.group.Go(func() { s.cells[x].Store(-me) }); return 0 },
	"await":    func(s *scene, _, x int) int { s.group.Wait(); return s.cells[x].Load() },
	"poll":     func(s *scene, _, _ int) int { return number(s.group.WaitTimeout(0)) },
	"timed await": func(s *scene, _, _ int) int {
		return number(s.group.WaitTimeout(time.Second))
	},
	"unpreemptible await": func(s *scene, me, x int) int {
		uthread.Self().SetPreemptible(false)
		defer uthread.Self().SetPreemptible(true)
		s.cells[x].Store(me)
		s.group.Wait()
		return s.cells[x].Swap(0)
	},
}

// tryAdd recovers if the count would go negative, so that the run goes on and its ending shows who was refused.
func tryAdd(g *sync2.WaitGroup, delta int) (refused int) {
	defer func() { refused = number(recover() != nil) }()
	g.Add(delta)
	return 0
}

func unlockIf(locked bool, l sync.Locker) int {
	if locked {
		l.Unlock()
	}
	return number(locked)
}

type action struct {
	name   string
	object int
}

func (a action) do(s *scene, me int) int {
	if do, ok := groupActions[a.name]; ok {
		return do(s, me, a.object)
	}
	return actions[a.name](s, me, a.object)
}

// A plot is a random program.
type plot struct {
	jobs    int        // added to the WaitGroup before the threads start
	threads [][]action // the last is the main one
}

// randomProgram draws from a few of the actions, so that they meet.
func randomProgram(seed int) plot {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	names := slices.Sorted(maps.Keys(actions))
	random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	threads := make([][]action, 2+random.IntN(2))
	for n := range 3 + random.IntN(*size-2) {
		threads[n%len(threads)] = append(threads[n%len(threads)], action{names[random.IntN(3)], random.IntN(2)})
	}
	return plot{threads: threads}
}

// randomGroupProgram starts from the usual use of a WaitGroup, in which some threads are jobs and the main one may wait, and
// puts in other actions at random places. Those make for reuse, and for misuse.
func randomGroupProgram(seed int) plot {
	random := rand.New(rand.NewPCG(uint64(seed), 1))
	pick := func(names ...string) action { return action{names[random.IntN(len(names))], random.IntN(2)} }
	p := plot{threads: make([][]action, 2+random.IntN(2))}
	for i := range p.threads {
		if i == len(p.threads)-1 {
			p.threads[i] = []action{pick("await", "timed await", "poll", "unpreemptible await", "load")}
		} else if random.IntN(4) > 0 {
			p.jobs, p.threads[i] = p.jobs+1, []action{{name: "done"}}
		}
	}
	for range 1 + random.IntN(*size-2) {
		from := []map[string]func(*scene, int, int) int{groupActions, groupActions, actions}[random.IntN(3)]
		thread := &p.threads[random.IntN(len(p.threads))]
		*thread = slices.Insert(*thread, random.IntN(len(*thread)+1), pick(slices.Sorted(maps.Keys(from))...))
	}
	return p
}

// endings searches a random program, and returns all that its threads saw, and what they left in the cells, in each run that passed.
func endings(opts explore.Options, p plot) (map[string]bool, explore.Result) {
	all, threads := map[string]bool{}, p.threads
	opts.Progress = io.Discard
	result := explore.Run(opts, func() {
		s := &scene{chans: [2]*sync2.Chan[int]{sync2.NewChan[int](0), sync2.NewChan[int](1)}, permits: sync2.NewSemaphore(1)}
		s.conds = [2]*sync2.Cond{sync2.NewCond(&s.mutexes[0]), sync2.NewCond(&s.rw)}
		s.peers[1] = uthread.Self()
		if p.jobs > 0 {
			s.group.Add(p.jobs)
		}
		seen := make([][]int, len(threads))
		act := func(i int) {
			for _, a := range threads[i] {
				seen[i] = append(seen[i], a.do(s, i+1))
			}
		}
		var others []*uthread.Thread
		for i := range len(threads) - 1 {
			others = append(others, uthread.Go(func() { act(i) }))
			s.peers[i+2] = others[i]
		}
		act(len(threads) - 1)
		for _, t := range others {
			_ = t.Join()
		}
		all[fmt.Sprint(seen, s.cells[0].Load(), s.cells[1].Load())] = true
	})
	return all, result
}

// compare checks the reduced search of a program against the full one or, if that is too long, against a sample.
func compare(t *testing.T, p plot, cpus int) (verdict string) {
	t.Helper()
	about := fmt.Sprintf("%d CPUs: %v", cpus, p)
	got, short := endings(explore.Options{Strategy: explore.Reduced, CPUs: cpus, Runs: *effort}, p)
	if short.Failure == nil && !short.ReducedComplete {
		require.Equal(t, *effort, short.Runs, about)
		return "too long"
	}
	want, full := endings(explore.Options{Strategy: explore.Exhaustive, CPUs: cpus, Preemptions: math.MaxInt, Runs: *effort}, p)
	if full.Complete {
		require.Nil(t, short.Failure, about)
		require.Equal(t, want, got, about)
		return "same endings"
	}
	if full.Failure == nil {
		want, full = endings(explore.Options{Strategy: explore.Random, CPUs: cpus, Runs: *effort}, p)
	}
	if full.Failure != nil || short.Failure != nil {
		require.NotNil(t, short.Failure, "%s: %v", about, full.Failure)
		require.NotErrorIs(t, short.Failure.Err, explore.ErrDiverged, about)
		return "failed"
	}
	for ending := range want {
		require.True(t, got[ending], "%s: it missed %s", about, ending)
	}
	return "covered a sample"
}

func TestReducedAgreesWithTheFullSearch(t *testing.T) {
	for name, draw := range map[string]func(int) plot{"any": randomProgram, "WaitGroup": randomGroupProgram} {
		t.Run(name, func(t *testing.T) {
			verdicts := map[string]int{}
			for seed := range rig.Scale(*programs) {
				verdicts[compare(t, draw(seed), 1+seed%2)]++
			}
			t.Log(verdicts)
			require.LessOrEqual(t, verdicts["too long"], rig.Scale(*programs)/2)
		})
	}
}
