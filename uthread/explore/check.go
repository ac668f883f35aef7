package explore

import (
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/weft/weft/internal/settings"
)

const replayVariable = "WEFT_REPLAY"

// Check is Search for a test. If a run fails, Check ends the test with the story, and the command that replays that
// run alone. An Exhaustive or Reduced search with no limit on Runs also fails if it cannot cover every schedule. Check
// blocks until it has finished, and must be called on the test's own goroutine.
//
// The program should assert on the TB that it is given, from any of its threads. A failure there ends that run and
// not the test, so it can be shrunk. What it logs goes into the story, and its cleanups are called after each run.
// A failure on t itself is caught too, and so is a data race under -race, but they cannot be shrunk.
//
// Check reads two environment variables. WEFT_REPLAY is set by the command that it prints, and takes all that [Replay]
// does. If it is damaged the test fails, and if its tag picks no call of Check, the test binary fails at its end.
// WEFT_SHARD=i/n makes Check search part i of n, from 0, unless opts has Shards.
func Check(t testing.TB, opts Options, program func(t testing.TB)) Result {
	t.Helper()
	s, tag := newStandIn(t).subject(program), tagOf(t)
	if recorded, err := scheduleFor(t, tag); err != nil {
		t.Fatalf("reading %s: %v", replayVariable, err)
		return Result{Failure: &Failure{Err: err}}
	} else if recorded != nil {
		result := Result{Failure: s.replay(recorded), Runs: 1}
		if result.Failure != nil {
			t.Fatalf("replaying %s:\n%v", replayVariable, result.Failure)
		} else {
			t.Logf("explore: the schedule in %s was replayed, and passed", replayVariable)
		}
		return result
	}
	result := Result{Failure: shardFromEnvironment(&opts)}
	if result.Failure == nil {
		result = s.search(opts)
	}
	switch f := result.Failure; {
	case f != nil && f.Schedule != "":
		t.Fatalf("%v:\n%v\n\nTo replay it:\n\t%s", result, f, replayCommand(t, tag+":"+f.Schedule))
	case f != nil:
		t.Fatal(f)
	case opts.Strategy.systematic() && opts.Runs == 0 && !result.Complete && !result.ReducedComplete:
		t.Fatalf("explore: %v: a thread was passed over for so long that it had to be given a turn. "+
			"Call uthread.Yield in waiting loops, or raise Options.MaxSteps", result)
	default:
		t.Logf("explore: %v", result)
	}
	return result
}

func shardFromEnvironment(opts *Options) *Failure {
	text := os.Getenv(settings.ShardVariable)
	if text == "" || opts.Shards != 0 {
		return nil
	}
	shard, shards, err := settings.ParseShard(strings.Join(words(text), " "))
	if err != nil {
		return &Failure{Err: fmt.Errorf("%w: %s is %q; %w", ErrInvalid, settings.ShardVariable, text, err)}
	}
	opts.Shard, opts.Shards = shard, shards
	return nil
}

func replayCommand(t testing.TB, value string) string {
	var pattern []string
	for part := range strings.SplitSeq(t.Name(), "/") {
		pattern = append(pattern, "^"+regexp.QuoteMeta(part)+"$")
	}
	command, pkg := replayVariable+"="+value+" go test", "."
	if info, ok := debug.ReadBuildInfo(); ok {
		if path, ok := strings.CutSuffix(info.Path, ".test"); ok && path != "command-line-arguments" {
			pkg = path
		}
		for _, setting := range info.Settings {
			if setting.Key == "-race" || setting.Key == "-tags" {
				command += " " + setting.Key + "=" + setting.Value
			}
		}
	}
	selector := " -run "
	if _, ok := t.(*testing.B); ok {
		selector = " -run '^$' -bench "
	}
	return command + selector + "'" + strings.ReplaceAll(strings.Join(pattern, "/"), "'", `'\''`) + "' " + pkg
}
