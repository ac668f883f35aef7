package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
)

// A report is what weft test -json has said.
type report struct {
	outcome
	tests map[string]result
}

type result struct{ action, output string }

var replayCommand = regexp.MustCompile(`To replay it:\n\s+weft test (.*)\n$`)

// search runs weft test, under the race detector if these tests are.
func search(t *testing.T, dir string, args ...string) report {
	t.Helper()
	flags := []string{"test", "-json", "-timeout=1m", fmt.Sprint("-race=", race.Enabled)}
	if len(emulator) > 0 {
		flags = append(flags, "-exec", strings.Join(emulator, " "))
	}
	cmd := weft(t, slices.Concat(flags, args)...)
	cmd.Dir = dir
	r := report{finish(t, cmd), map[string]result{}}
	for line := range strings.Lines(r.stdout) {
		var event struct{ Action, Test, Output string }
		require.NoError(t, json.Unmarshal([]byte(line), &event), line)
		each := r.tests[event.Test]
		if event.Action != "output" && event.Action != "build-output" {
			each.action = event.Action
		} else if !strings.HasPrefix(event.Output, "=== ") && !strings.HasPrefix(event.Output, "--- ") {
			each.output += event.Output
		}
		r.tests[event.Test] = each
	}
	return r
}

// slow leaves out of a short run, and of one under the detector, a test of what does not depend on the build.
func slow(t *testing.T) {
	if testing.Short() || race.Enabled {
		t.Skip("it links many programs")
	}
}

// quick makes a livelock, and a test that is too long, short work.
var quick = []string{"-steps=5000", "-runs=100"}

func TestEachKindOfBugIsFoundShrunkToldAndReplayed(t *testing.T) {
	const lostUpdate = `preempted before atomic#\d.Store +broken_test.go:\d+ +twice\(`
	wanted := map[string]string{
		"AtomicMethods":            lostUpdate,
		"AtomicFunctions":          `counted 1(?s:.*)` + lostUpdate,
		"AfterLazyInitialisation":  lostUpdate,
		"SyncMap":                  `preempted before (Map#1.Store|atomic#1.Add)`,
		"LockOrder":                `deadlock(?s:.*)waits in sync.Mutex.Lock\n +at broken_test.go:\d+ in lockBoth(?s:.*)preempted before Mutex#2.Lock`,
		"DeadlockBehindATicker":    `deadlock.*\n.*\(TestDeadlockBehindATicker\) waits in chan receive`,
		"Leak":                     `leak.*\n.*\(TestLeak.func1\) waits in chan send`,
		"LeakAtALockAmongLiveData": `leak.*\n.* waits in sync.Mutex.Lock(?s:.*)Found by schedule 1\.`,
		"Panic":                    `panics: close of closed channel(?s:.*)panics +broken_test.go:\d+ +close\(done\)`,
		"FatalError":               `has a fatal error: sync: unlock of unlocked mutex`,
		"Exit":                     `lost one(?s:.*)calls os.Exit: 1`,
		"Livelock":                 `livelock(?s:.*)is still going`,
		"Select":                   `took the second(?s:.*)takes one of 2 ready cases`,
		"TimersThatTie":            `fires the next timer`,
		"Random":                   `seeds map order and math/rand`,
		"MapOfPointers":            `seeds map order and math/rand`,
		"ParallelSubtests":         `\(TestParallelSubtests/two\)`,
		"Bubble":                   `blocks in synctest.Wait`,
		"FirstUse":                 `preempted before atomic#\d.(Add|Store)`,
		"PanicsSoonAfter":          `panics: late`,
		"Always":                   `TestAlways/inner/most fails`,
		"PrintsStacksAsItGivesUp":  `stuck: goroutine`,
		"LeakInTheLibrary":         `waits in select\n +at pipe.go(?s:.*) in Copy\n +\n`,
		"Goexit":                   `test executed panic\(nil\) or runtime.Goexit`,
		"AfterPolling":             lostUpdate,
		"FirstUseSeldom":           `seeds map order`,
		"StepsWhileUnwinding":      `preempted before atomic#1.Store`,
		"CollectsOnceItHasFailed":  lostUpdate,
		"SpoilsItsNextRuns":        `Found by schedule 1\.`,
		"OrderOfASyncMap":          `seeds map order`,
		"SetenvInParallel":         `panics: .*t.Setenv`,
		"OneAmongMany":             `saw one without the other`,
	}
	got := search(t, "testdata/broken", quick...)
	require.Equal(t, 1, got.status)
	require.Contains(t, got.stderr, fmt.Sprintf(": %d failed\n", len(wanted)))
	for name, story := range wanted {
		r := got.tests["Test"+name]
		require.Equal(t, "fail", r.action, name)
		require.Regexp(t, story, r.output)
		require.Regexp(t, `with (0 preemptions|1 preemption) `, r.output)
		require.Regexp(t, replayCommand, r.output)
		require.NotRegexp(t, `weftstd|not quite`, r.output)
	}
	require.Equal(t, result{"pass", ""}, got.tests["TestAlways/inner"])
	require.Equal(t, result{"fail", "    broken_test.go:212: plain wrong\n"}, got.tests["TestAlways/inner/most"])
	for _, name := range []string{"TestLockOrder", "TestMapOfPointers", "TestAfterLazyInitialisation"} {
		replays(t, "testdata/broken", name, got)
	}
}

// replays runs the command that a failure has printed, and requires the same story.
func replays(t *testing.T, dir, test string, found report) {
	t.Helper()
	told := found.tests[test].output
	again := search(t, dir, strings.Fields(strings.ReplaceAll(replayCommand.FindStringSubmatch(told)[1], "'", ""))...)
	story := regexp.MustCompile(`(?s)\d+ steps, with .*To replay it`)
	require.Equal(t, 1, again.status)
	require.Contains(t, again.stderr, "searched 1 test with 1 schedule: 1 failed")
	require.Equal(t, story.FindString(told), story.FindString(again.tests[test].output))
}

func TestCorrectTestsPassWithTheOutputOfGoTest(t *testing.T) {
	got := search(t, "testdata/sound", "-runs=30", "-steps=20000")
	require.Zero(t, got.status, "%v", got.tests)
	require.Regexp(t, `(?m)^weft: searched 15 tests with \d+ schedules: 0 failed\n.*: TestWatchdogStaysQuiet: .* fails long after.*\n\z`, got.stderr)

	const passed = "    weft: no failure in 30 schedules\n"
	for test, want := range map[string]result{
		"TestOutput":                {"pass", "    sound_test.go:36: logged\nprinted\n" + passed},
		"TestOutput/with_space/a/b": {"pass", "    sound_test.go:38: two\n        lines\n"},
		"TestOutput/skipped":        {"skip", "    sound_test.go:39: not today\n"},
		"TestSkip":                  {"skip", "    sound_test.go:42: never\n"},
	} {
		require.Equal(t, want, got.tests[test], test)
	}
	require.Contains(t, got.stdout, `"Test":"TestOutput/with_space/a/b","Key":"key","Value":"a value"`)
	require.Equal(t, 1, strings.Count(got.stdout, `set up\n`), "TestMain is heard once")
}

func TestWhatCannotBeSearchedRunsOnceAndSaysWhy(t *testing.T) {
	t.Setenv("WEFT_TEST_FOLDER", t.TempDir())
	got := search(t, "testdata/apart", append(quick, "-parallel=2")...)
	require.Zero(t, got.status, "%v", got.tests)
	for test, why := range map[string]string{
		"TestSocket":                     "opens a socket",
		"TestProcess":                    "starts a process",
		"TestPipe":                       "waits for a socket or a pipe",
		"TestRegisters":                  "state left from the last run",
		"TestWearsOut":                   "not again in a new process",
		"TestNeedsTheLast":               "state that earlier tests leave",
		"TestStartsAServerOnce":          "goroutines left from the last run",
		"TestAsksTestMainsGoroutine":     "a goroutine that it did not start",
		"TestWaitsForTestMainsGoroutine": "a goroutine that it did not start",
		"TestAllocations":                "measures memory",
		"TestCleansUpBeforeItIsRefused":  "opens a socket",
		"TestPing":                       "a goroutine that it did not start",
		"TestUses":                       "state that earlier tests leave",
		"TestDate":                       "real clock",
		"TestLuckyOnce":                  "real clock",
		"TestLuckyAtFirst":               "(does not do the same each time|real clock)",
		"TestListsGoroutines":            "lists goroutines",
		"TestReadsTheList":               "lists goroutines",
		"TestPollsTheList":               "lists goroutines",
		"TestLong":                       "more than 100000 steps",
		"Example":                        "an example",
	} {
		require.Equal(t, "pass", got.tests[test].action, test)
		require.Regexp(t, `not searched, and run once as usual: .*apart: .*\b`+test+`\b.*: .*`+why, got.stderr)
	}
}

func TestTimeoutsFireEarlyOnlyIfAsked(t *testing.T) {
	slow(t)
	const dir, test = "testdata/hasty", "TestTimeout"
	require.Zero(t, search(t, dir, "-runs=100", "-run", test, "-timeouts", "-leaks=false").status)
	got := search(t, dir, "-timeouts", ".", "-run", test, "-limit", "1s")
	require.Regexp(t, `leak(?s:.*)fires the next timer early(?s:.*)weft test .*-timeouts .* -limit 1s`, got.tests[test].output)
	replays(t, dir, test, got)

	// Without the flag it is another run.
	schedule := regexp.MustCompile(`-replay (\S+)`).FindStringSubmatch(got.stdout)[1]
	require.Contains(t, search(t, dir, "-replay", schedule).tests[test].output, "diverged from the schedule")
	other := search(t, dir, "-replay", schedule, "-run", "Race")
	require.Equal(t, 1, other.status)
	require.Contains(t, other.stderr, "for none of the tests that ran")
}

func TestDataRaceFailsOnlyUnderTheDetector(t *testing.T) {
	got := search(t, "testdata/hasty", "-runs=100", "-run=Race|Timeout")
	require.Equal(t, "pass", got.tests["TestTimeout"].action)
	if !race.Enabled {
		require.Zero(t, got.status)
		return
	}
	require.Regexp(t, `WARNING: DATA RACE(?s:.*)hasty_test.go(?s:.*)weft: a data race(?s:.*)with [12] preemption(?s:.*)makes a racing access`, got.tests["TestRace"].output)
	for _, name := range []string{"UnderReadLocks", "BetweenUsesOfAPool", "BetweenTimers", "OnceInitialised"} {
		require.Contains(t, got.tests["TestRace"+name].output, "weft: a data race", name)
	}
	require.NotRegexp(t, `weftstd|weft_|created at`, got.tests["TestRace"].output)
	replays(t, "testdata/hasty", "TestRace", got)
}

func TestSeedsAndShardsChooseTheSchedules(t *testing.T) {
	slow(t)
	schedules := func(args ...string) []string {
		return regexp.MustCompile(`weft2-\w+`).FindAllString(search(t, "testdata/broken", append(args, "-run=TestRandom")...).stdout, -1)
	}
	both := schedules("-seed=1", "-count=2", "-shard=0/2")
	require.Len(t, both, 2)
	require.NotEqual(t, both[0], both[1])
	require.Equal(t, both[1:], schedules("-seed=2", "-shard=0/2"))
	require.NotEqual(t, both[1:], schedules("-seed=2", "-shard=1/2"))
}

func TestReductionFindsBugsAndComesToAnEnd(t *testing.T) {
	slow(t)
	got := search(t, "testdata", "-strategy=reduced", "-run=AtomicMethods|LockOrder|SyncMap|TestSelect|TestTimeout", "./broken", "./hasty")
	require.Contains(t, got.stderr, ": 4 failed")
	require.Regexp(t, `no failure in \d\d? schedules?, which are all`, got.tests["TestTimeout"].output)
}

func TestStoredScheduleStillReplays(t *testing.T) {
	got := search(t, "testdata/broken", "-replay", "`f51eb109:weft2-ratquzxlmd4qmbskxswxmwy`")
	require.Regexp(t, `deadlock(?s:.*)10 steps, with 1 preemption`, got.tests["TestLockOrder"].output)
	require.NotContains(t, got.stdout, "not quite")
}

// The test that it searches fails only under a schedule with very many turns.
func TestScheduleTooLongForAnArgumentIsConfirmedAndReplayed(t *testing.T) {
	slow(t)
	dir := folder(t, map[string]string{"go.mod": "module m\ngo 1.26\n", "m_test.go": `package m
		import "testing"
		func TestLuck(t *testing.T) {
			ready := make(chan int)
			close(ready)
			last, repeats := 0, 0
			for range 70_000 {
				taken := 0
				select { case <-ready: case <-ready: taken = 1 }
				if taken == last { repeats++ }
				last = taken
			}
			if 34_000 < repeats && repeats < 36_000 { t.Fail() }
		}`})
	told := search(t, dir, "-steps=1000000", "-strategy=random").tests["TestLuck"].output
	_, command, _ := strings.Cut(told, "To replay it:")
	require.Greater(t, len(command), 128<<10, "%.2000s", told)

	again := weft(t)
	shell := exec.CommandContext(t.Context(), "sh")
	shell.Dir, shell.Stdin = dir, strings.NewReader("PATH="+filepath.Dir(again.Path)+":$PATH"+command)
	require.Contains(t, finish(t, shell).stderr, "searched 1 test with 1 schedule: 1 failed")
}

func TestRunThatUsesUpTheTimeIsNotTheOnlyOne(t *testing.T) {
	slow(t)
	dir := folder(t, map[string]string{"go.mod": "module m\ngo 1.26\n", "m_test.go": `package m
		import ("syscall"; "testing"; "time")
		var runs int
		func TestSlow(t *testing.T) {
			if runs++; runs == 3 { // two come before the search
				for left := (syscall.Timespec{Sec: 2, Nsec: 1e8}); syscall.Nanosleep(&left, &left) != nil; {}
			}
			if time.Now().Nanosecond() > 100 { t.Fail() } // as it is for nearly any seed but the first
		}`})
	require.Contains(t, search(t, dir).tests["TestSlow"].output, "Found by schedule 2.")
}

func TestNoTestHangsTheCommand(t *testing.T) {
	slow(t)
	dir := folder(t, map[string]string{"go.mod": "module m\ngo 1.26\n", "m_test.go": `package m
		import ("sync/atomic"; "syscall"; "testing"; "time")
		var never atomic.Bool
		func TestSpins(t *testing.T) { for !never.Load() {} }
		func TestLoops(t *testing.T) { t.Parallel(); for {} }
		func TestCrawls(t *testing.T) { for { syscall.Nanosleep(&syscall.Timespec{Nsec: 1e7}, nil); time.Sleep(1) } }`})
	got := search(t, dir, "-timeout=1s", "-steps=5000")
	require.Equal(t, 1, got.status)
	require.Contains(t, got.tests["TestSpins"].output, "livelock")
	require.Contains(t, got.stdout, "test timed out after 1s")
	require.Contains(t, got.stderr, "TestLoops: a schedule made no step for")
	require.Contains(t, got.stderr, "TestCrawls: one schedule took more than")
}

func TestEachCallOfRunInTestMainIsSearched(t *testing.T) {
	slow(t)
	dir := folder(t, map[string]string{"go.mod": "module m\ngo 1.26\n", "m_test.go": `package m
		import "testing"
		var backend, debug string
		func TestMain(m *testing.M) { for _, backend = range []string{"good", "bad"} { m.Run() } }
		func TestBackend(t *testing.T) { if t.Log(backend); backend == "bad" && debug == "true" { t.Fail() } }`})
	got := search(t, dir, "-runs=5", "-ldflags", "-X m.debug=true")
	require.Regexp(t, `good(?s:.*)bad(?s:.*)weft test .*'-ldflags=-X m.debug=true' .* -v `, got.tests["TestBackend"].output)
}

func TestTwoTestsOfOneNameAreBothSearched(t *testing.T) {
	slow(t)
	dir := folder(t, map[string]string{"go.mod": "module m\ngo 1.26\n",
		"m_test.go": `package m; import "testing"; func TestTwin(t *testing.T) {}`,
		"x_test.go": `package m_test; import ("math/rand"; "testing"); func TestTwin(t *testing.T) { if rand.Intn(10) == 7 { t.Fail() } }`})
	got := search(t, dir, quick...)
	require.Regexp(t, `searched 2 tests .*: 1 failed`, got.stderr)
	replays(t, dir, "TestTwin", got)
}

func TestTestsThatShareAFileAreSearchedInTurn(t *testing.T) {
	slow(t)
	dir := folder(t, map[string]string{"go.mod": "module m\ngo 1.26\n", "m_test.go": `package m
		import ("os"; "testing")
		func TestOne(t *testing.T) { if err := os.Mkdir("data", 0o777); err != nil { t.Fatal(err) }; os.Remove("data") }
		func TestTwo(t *testing.T) { TestOne(t) }`})
	require.Contains(t, search(t, dir, "-runs=2000").stderr, "searched 2 tests")
}

func TestTestThatImportsWeftRunsAsUsual(t *testing.T) {
	slow(t)
	got := search(t, "../../examples/pingpong")
	require.Zero(t, got.status, "%v", got.tests)
	require.Contains(t, got.stderr, "it imports weft")
}

func TestBadTestFlagsAreRefusedWithTheirCause(t *testing.T) {
	for args, cause := range map[string]string{
		"-runs 0":                      "at least 1",
		"-runs many":                   `-runs cannot be "many"`,
		"-seed":                        "-seed needs a value",
		"-steps 1":                     "from 100",
		"-shard 2/2":                   "from 0 to n-1",
		"-strategy best":               "choose from mix, random, pct, exhaustive, reduced",
		"-strategy reduced -shard 0/2": "cannot be split",
		"-replay weft2-aaaa":           "checksum",
		"-replay=":                     "damaged",
		". -c":                         "does not go with a search",
		"-timeout soon":                `-timeout cannot be "soon"`,
	} {
		_, err := parseTest(strings.Fields(args))
		require.ErrorContains(t, err, cause, args)
	}
}
