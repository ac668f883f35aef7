package runtime

import (
	"internal/runtime/maps"
	_ "unsafe" // for linkname
)

// Chance. In a run it all follows from weftSeed.

var weftSeed uint64

// Each thread has its own weftDice, so that its numbers do not depend on the schedule. Package math/rand and the order of maps have
// streams to themselves, since a package that is initialised on first use draws from the last in one run and not in the next.
type weftDice struct{ forRand, forMaps, forRest uint64 }

func (d *weftDice) seed(thread uint64) {
	state := weftSeed<<32 + thread
	state = weftRoll(&state)
	d.forRand, d.forMaps, d.forRest = weftRoll(&state), weftRoll(&state), weftRoll(&state)
}

// weftRoll is the SplitMix64 generator.
//
//go:nosplit
func weftRoll(state *uint64) uint64 {
	*state += 0x9e3779b97f4a7c15
	x := (*state ^ *state>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// weftRand is for the two versions of math/rand.
//
//go:linkname weftRand
func weftRand() uint64 {
	if s := weftSelf(); s != nil {
		return weftRoll(&s.forRand)
	}
	return rand()
}

// weftHashKeys makes the keys of the hash functions, which are drawn before there is any m, the same in every process.
var weftHashKeys uint64

// weftMapSeed is that of every map, since one that the tests use may be made before any run.
const weftMapSeed = 0x5eed

// weftTrieSeed is that of a sync.Map. It draws from no stream, since the library makes some of those on first use.
//
//go:linkname weftTrieSeed
func weftTrieSeed() uint64 {
	state := weftSeed
	return weftRoll(&state)
}

// weftTimerRank orders the timers that are due at the same time.
func weftTimerRank() uint32 {
	if weftInside() {
		return uint32(weftRoll(&weftRunning.forRand))
	}
	return cheaprand()
}

func init() {
	maps.Weft.InRun = func() bool { return weftCaller() != nil }
	maps.Weft.Rand = func() uint64 {
		if s := weftSelf(); s != nil {
			return weftRoll(&s.forMaps)
		}
		return rand()
	}
	maps.Weft.Inserted = func(hash uintptr) {
		s := weftRunning
		s.out()
		weft.inserted(hash)
		s.in()
	}
	maps.Weft.Arrange = func(hashes []uintptr) []int {
		s := weftRunning
		s.out()
		order := weft.arrange(hashes)
		s.in()
		return order
	}
}

// weftRun tells a sync.Pool which run its caller is in, if any, and whether to keep items. One that is handed on orders two threads, and so
// would hide the races between any that use package fmt.
//
//go:linkname weftRun
func weftRun() (run uint64, keeps bool) {
	if weftSelf() == nil {
		return 0, false
	}
	return weftRuns, !raceenabled || weftSeed%2 == 1
}
