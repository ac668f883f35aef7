package explore_test

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// A spy is a test that can be failed harmlessly.
type spy struct {
	testing.TB
	said []string
}

func (s *spy) Fatal(args ...any)                 { s.said = append(s.said, fmt.Sprint(args...)) }
func (s *spy) Fatalf(format string, args ...any) { s.Fatal(fmt.Sprintf(format, args...)) }

func TestPrintedCommandReplaysThatRunAlone(t *testing.T) {
	if testing.Short() || race.Enabled || rig.Emulated() {
		t.Skip("it builds and runs a test of its own, the same in every mode")
	}
	out, err := exec.Command("go", "test", "./testdata/failing").CombinedOutput()
	require.Error(t, err)
	command := regexp.MustCompile(`To replay it:\n\s*(WEFT_REPLAY=.*)`).FindSubmatch(out)
	require.NotNil(t, command, "%s", out)

	replay := exec.Command("sh", "-c", string(command[1]))
	replay.Dir = "../.."
	out, err = replay.CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(out), "an update was lost")
	require.Contains(t, string(out), "runs: 1\n")
	require.NotContains(t, string(out), "diverged")
	require.NotContains(t, string(out), "another test ran")
}

// torn calls see in a thread of its own, with a value that is odd only after a preemption.
func torn(see func(n int)) {
	var n explore.Cell[int]
	together(func() { see(n.Load()) }, func() {
		for range 20 {
			explore.Add(&n, 1)
		}
	})
}

func TestAssertionInAnyThreadIsShrunkAndReportedOnce(t *testing.T) {
	for name, fail := range map[string]func(testing.TB){
		"require": func(t testing.TB) { require.Fail(t, "odd"); panic("FailNow returned") },
		"assert":  func(t testing.TB) { assert.Fail(t, "odd"); must(!t.Failed(), "a later failure") },
		"Fatalf":  func(t testing.TB) { t.Fatalf("o%s", "dd") },
		"Fatal":   func(t testing.TB) { t.Fatal("odd") },
		"Error":   func(t testing.TB) { assert.Panics(t, func() { t.Error("odd") }) },
		"Fail":    func(t testing.TB) { t.Log("odd"); t.Fail() },
		"FailNow": func(t testing.TB) { t.Logf("o%s", "dd"); t.FailNow() },
	} {
		t.Run(name, func(t *testing.T) {
			s := &spy{TB: t}
			f := explore.Check(s, explore.Options{Strategy: explore.Random}, func(t testing.TB) {
				torn(func(n int) {
					if n%2 == 1 {
						fail(t)
					}
				})
			}).Failure
			requireFailure(t, f, explore.ErrAssertion)
			require.NotErrorIs(t, f.Err, explore.ErrDiverged)
			require.Equal(t, 1, f.Preemptions)
			require.Len(t, s.said, 1)
			require.Contains(t, s.said[0], "odd")
			require.Regexp(t, `thread 2 .*\n(.*logs "odd"\n)?.*fails an assertion +check_test.go:\d+`, s.said[0])
			require.Contains(t, s.said[0], f.Schedule+" go test")
		})
	}
}

func TestCleanupsRunAfterEachRunLastFirst(t *testing.T) {
	order := ""
	explore.Check(t, explore.Options{Runs: 2}, func(t testing.TB) {
		t.Cleanup(func() { order += "c" })
		t.Cleanup(func() { order += "b" })
		uthread.Go(func() { order += "a" })
	})
	require.Equal(t, "abcabc", order)

	f := explore.Check(&spy{TB: t}, explore.Options{}, func(t testing.TB) {
		torn(func(n int) { t.Cleanup(func() { require.Zero(t, n%2, "odd") }) })
	}).Failure
	requireFailure(t, f, explore.ErrAssertion)
	require.Equal(t, 1, f.Preemptions)
}

func TestFailureOnTheRealTestStopsTheSearch(t *testing.T) {
	for name, search := range map[string]func(t *testing.T){
		"Check and assert": func(t *testing.T) {
			explore.Check(t, explore.Options{}, func(testing.TB) { torn(func(n int) { assert.Zero(t, n%2, "it is odd") }) })
		},
		"Check and require": func(t *testing.T) {
			explore.Check(t, explore.Options{}, func(testing.TB) { torn(func(n int) { require.Zero(t, n%2, "it is odd") }) })
		},
		"Search and require": func(t *testing.T) {
			t.Log(explore.Search(explore.Options{}, func() { torn(func(n int) { require.Zero(t, n%2, "it is odd") }) }))
		},
	} {
		t.Run(name, func(t *testing.T) {
			if rig.InChild() {
				search(t)
				return
			}
			out, err := rig.Child(t)
			require.Error(t, err)
			require.Contains(t, out, "explore: assertion failed")
			require.Contains(t, out, "schedule: weft1-")
			require.Equal(t, 2, strings.Count(out, "it is odd"), "once when found and once when told:\n%s", out)
		})
	}
}

func TestDataRaceComesWithItsSchedule(t *testing.T) {
	if !race.Enabled {
		t.Skip("needs -race")
	}
	if rig.InChild() {
		explore.Check(t, explore.Options{}, func(testing.TB) {
			var flag explore.Cell[bool]
			shared := 0
			together(func() {
				if !flag.Load() {
					shared++
				}
			}, func() { shared++; flag.Store(true) })
		})
		return
	}
	out, err := rig.Child(t)
	require.Error(t, err)
	require.Contains(t, out, "DATA RACE")
	replay := regexp.MustCompile(`(WEFT_REPLAY=\S+) go test -race`).FindStringSubmatch(out)
	require.NotNil(t, replay, out)

	out, err = rig.Child(t, replay[1])
	require.Error(t, err)
	require.Contains(t, out, "DATA RACE")
	require.Contains(t, out, "replaying WEFT_REPLAY")
}

func TestExhaustiveCheckThatCannotFinishFails(t *testing.T) {
	s := &spy{TB: t}
	explore.Check(s, explore.Options{Strategy: explore.Exhaustive, MaxSteps: 4}, func(testing.TB) {
		together(uthread.Yield, uthread.Yield)
	})
	require.Len(t, s.said, 1)
	require.Contains(t, s.said[0], "did not cover every schedule")
}

func TestEnvironmentPicksTheShardOrTheSchedule(t *testing.T) {
	require.Empty(t, os.Getenv("WEFT_SHARD"))
	program := func(testing.TB) { torn(func(int) {}) }
	whole := explore.Check(t, exhaustive, program).Runs
	parts := 0
	for _, shard := range []string{"0/2", ` "1 / 2"` + "\r"} {
		t.Setenv("WEFT_SHARD", shard)
		parts += explore.Check(t, exhaustive, program).Runs
	}
	require.Equal(t, whole+1, parts)
	for _, bad := range []string{"2/2", "1", "-1/2", "a/b", "0/0"} {
		t.Setenv("WEFT_SHARD", bad)
		requireFailure(t, explore.Check(&spy{TB: t}, exhaustive, program).Failure, explore.ErrInvalid)
	}

	t.Setenv("WEFT_REPLAY", explore.Search(exhaustive, func() { torn(func(n int) { must(n != 3, "three") }) }).Schedule)
	require.Equal(t, explore.Result{Runs: 1}, explore.Check(t, exhaustive, program))
	t.Setenv("WEFT_REPLAY", "weft1-typo")
	requireFailure(t, explore.Check(&spy{TB: t}, exhaustive, program).Failure, explore.ErrDamaged)
}
