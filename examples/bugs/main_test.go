package main

import (
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread/explore"
)

func TestEachBugIsFoundToldReplayedAndMended(t *testing.T) {
	symptoms := map[string]string{
		"flag-lock":    `two threads hold the lock(?s:.*)preempted before Cell#1.Store +flaglock.go:\d+`,
		"lost-notify":  `waits in Cond.Wait(?s:.*)preempted before Mutex#1.Lock +lostnotify.go:\d+`,
		"if-for-while": `took an item from an empty shelf(?s:.*)blocks in Cond.Wait +ifwait.go:\d+`,
		"wakeup-race":  `waits in Park(?s:.*)preempted before Park +wakeuprace.go:\d+`,
		"early-unmask": `waits in Park(?s:.*)preempted( before Park)? +earlyunmask.go:\d+`,
		"no-guard":     `waits in Park(?s:.*)preempted before Cell#\d`,
		"lock-order":   `a cycle(?s:.*)preempted before Mutex#2.Lock +lockorder.go:\d+`,
		"mask-only":    `two threads hold the lock(?s:.*)preempted before Cell#1.Store +maskonly.go:\d+(?s:.*)weft3-`,
		"futex-wakeup": `waits in Cond.Wait(?s:.*)blocks in Cond.Wait +futexwakeup.go:\d+`,
	}
	var names strings.Builder
	require.NoError(t, run([]string{"-list"}, &names))
	require.Len(t, strings.Fields(names.String()), len(symptoms))

	for name, symptom := range symptoms {
		t.Run(name, func(t *testing.T) {
			var shown, replayed strings.Builder
			require.NoError(t, run([]string{name}, &shown))
			require.Regexp(t, symptom, shown.String())
			require.Regexp(t, `Mended, it passes all \d+ schedules`, shown.String())

			command := regexp.MustCompile(`go run ./examples/bugs (.*)`).FindStringSubmatch(shown.String())
			require.NoError(t, run(strings.Fields(command[1]), &replayed))
			require.Regexp(t, symptom, replayed.String())
			require.Contains(t, shown.String(), replayed.String())
		})
	}
}

func TestEveryStrategyFindsEveryBugAndShrinksIt(t *testing.T) {
	for _, b := range bugs {
		for _, strategy := range []explore.Strategy{explore.Random, explore.PCT, explore.Exhaustive} {
			f := explore.Search(explore.Options{Strategy: strategy, CPUs: b.cpus}, b.broken)
			require.NotNil(t, f, "%s, %v", b.name, strategy)
			require.LessOrEqual(t, f.Preemptions, preemptions, "%s, %v: %v", b.name, strategy, f)
		}
	}
}

func TestLockThatOnlyMasksIsRightOnOneCPU(t *testing.T) {
	result := explore.Run(explore.Options{Strategy: explore.Exhaustive}, maskOnly.broken)
	require.True(t, result.Complete, "%v", result.Failure)
}

func TestBadArgumentsAreRefused(t *testing.T) {
	require.ErrorContains(t, run([]string{"-fast"}, io.Discard), "not defined")
	require.ErrorContains(t, run([]string{"typo"}, io.Discard), `no bug called "typo"`)
	require.ErrorContains(t, run([]string{"-replay", "weft1-aaaa"}, io.Discard), "name of one bug")
	require.ErrorIs(t, run([]string{"-replay", "weft1-aaaa", "no-guard"}, io.Discard), explore.ErrDamaged)
	other := explore.Search(explore.Options{}, lockOrder.broken)
	require.ErrorIs(t, run([]string{"-replay", other.Schedule, "no-guard"}, io.Discard), explore.ErrDiverged)
}
