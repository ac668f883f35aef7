package testing

import (
	"io"
	"slices"
	"time"
	_ "unsafe" // for linkname
)

//go:linkname weft
var weft weftLink

var (
	weftM     *M
	weftState *testState // of the tests that are running
)

// weftTests is called as each round of a package's tests begins.
func weftTests(tests []InternalTest, importPath string, state *testState) []InternalTest {
	if weft.replace == nil || weftM == nil {
		return tests
	}
	weftState, weft.weftServices = state, weftServices{weftRun, weftLimit, weftTook}
	weftM.stopAlarm()
	isChosen := func(name string) bool {
		_, ok, _ := state.match.fullName(nil, name)
		return ok
	}
	var others []string
	for _, example := range weftM.examples {
		others = append(others, example.Name)
	}
	for _, target := range weftM.fuzzTargets {
		others = append(others, target.Name)
	}
	return weft.replace(importPath, weftM.numRun, slices.DeleteFunc(slices.Clone(tests), func(test InternalTest) bool { return !isChosen(test.Name) }),
		slices.DeleteFunc(others, func(name string) bool { return !isChosen(name) }))
}

func weftRun(test InternalTest, parallel int, timeout time.Duration) {
	state := newTestState(parallel, newMatcher(weftState.match.matchFunc, *match, "-test.run", *skip))
	if timeout > 0 {
		state.deadline = time.Now().Add(timeout)
	}
	root := &T{tstate: state} // it has no barrier, so the test itself does not wait in Parallel
	root.w, root.modulePath, root.importPath = io.Discard, weftM.deps.ModulePath(), weftM.deps.ImportPath()
	root.weftRelayed = true
	root.resetRaces()
	numFailed.Store(0)
	root.Run(test.Name, test.F)
}

func weftLimit(d time.Duration) {
	*timeout = d
	weftState.deadline = weftM.startAlarm()
}

func weftTook(t *T, d time.Duration) { t.start, t.duration = highPrecisionTimeNow(), d }

// weftStart stands in for the go statement of Run.
func weftStart(t *T, f func(*T)) {
	if t.weftRelayed = t.parent.weftRelayed; t.weftRelayed && t.level == 1 {
		tRunner(t, f)
	} else {
		go tRunner(t, f)
	}
}

// weftIsRelayed is true of a bubble's T too, which has its parent's name.
func (c *common) weftIsRelayed() bool { return c.parent != nil && c.parent.weftRelayed }

func (t *T) weftBegin() {
	if t.weftIsRelayed() {
		weft.began(t.name)
	}
}

// weftParallel marks a test that will not wait as Go would have, so that a Setenv or a second Parallel is still an error.
func (t *T) weftParallel() {
	if t.weftIsRelayed() && t.level == 1 {
		t.isParallel = true
		parallelStart.Add(1)
		weft.parallel()
	}
}

func (c *common) weftLog(line []byte) bool {
	if c.weftRelayed {
		weft.logged(c.name, string(line))
	}
	return c.weftRelayed
}

func (c *common) weftAttr(key, value string) {
	if c.weftIsRelayed() {
		weft.tagged(c.name, key+" "+value)
	}
}

func (c *common) weftFail() {
	if c.weftIsRelayed() {
		weft.failed(c.name)
	}
}

func (t *T) weftEnd() {
	switch {
	case !t.weftIsRelayed() || t.isSynctest:
	case t.Failed():
		weft.ended(t.name, "FAIL")
	case t.Skipped():
		weft.ended(t.name, "SKIP")
	default:
		weft.ended(t.name, "PASS")
	}
}
