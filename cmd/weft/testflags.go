package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/internal/overlay"
	"github.com/weft/weft/internal/settings"
	"github.com/weft/weft/uthread/explore"
)

// A test is one use of weft test.
type test struct {
	overlay.Build
	search    settings.Search
	directory string
}

// The flags that stand alone, and those of go test, beyond go build's, that have a value.
const (
	switches    = goSwitches + " artifacts benchmem failfast fullpath json linkshared short timeouts leaks"
	testOptions = "bench benchtime blockprofile blockprofilerate count coverprofile cpu cpuprofile exec fuzzminimizetime fuzztime list memprofile " +
		"memprofilerate mutexprofile mutexprofilefraction outputdir parallel run shuffle skip trace vet"
	// These do not change what a run does, so the command that replays it leaves them out.
	notForReplay = "a bench benchmem benchtime blockprofile count cover covermode coverpkg coverprofile cpu cpuprofile failfast json memprofile " +
		"mutexprofile outputdir p replay run runs seed shard shuffle steps strategy trace v work x"
)

func listed(name, list string) bool { return slices.Contains(strings.Fields(list), name) }

func (c *test) ownFlags() *flag.FlagSet {
	s, flags := &c.search, flag.NewFlagSet("weft test", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.IntVar(&s.Runs, "runs", settings.DefaultRuns, "the `number` of schedules for each test; unless this is given, a slow test has fewer")
	flags.Uint64Var(&s.Seed, "seed", 0, "the `number` that picks the schedules")
	flags.StringVar(&s.Replay, "replay", "", "run only this `schedule`, which a failure has printed; - reads it from standard input")
	flags.BoolVar(&s.Timeouts, "timeouts", false, "let a timer fire while a goroutine could still run")
	flags.BoolVar(&s.Leaks, "leaks", true, "fail a test that leaves a goroutine blocked for good")
	flags.IntVar(&s.Steps, "steps", settings.DefaultSteps, "a run that has not ended after twice this `number` of steps is a livelock")
	flags.Func("shard", "search part `i/n`, from 0, of the schedules (default $WEFT_SHARD)", c.setShard)
	flags.Func("strategy", "the `name` of the way to choose schedules: "+strings.Join(strategies(), ", ")+" (default mix)", func(name string) error {
		i := slices.Index(strategies(), strings.ToLower(name))
		if s.Strategy = uint8(i); i < 0 {
			return errors.New("choose from " + strings.Join(strategies(), ", "))
		}
		return nil
	})
	return flags
}

// strategies returns their names, by value.
func strategies() (names []string) {
	for s := explore.Mix; s <= explore.Reduced; s++ {
		names = append(names, strings.ToLower(s.String()))
	}
	return names
}

func (c *test) setShard(text string) (err error) {
	c.search.Shard, c.search.Shards, err = settings.ParseShard(text)
	return err
}

// parseTest takes flags before and after the packages, as go test does. From -args or a flag that go test does not have, the rest is
// for the tests.
func parseTest(args []string) (*test, error) {
	c := new(test)
	own := c.ownFlags()
	own.StringVar(&c.directory, "C", "", "")
	own.StringVar(&c.Overlay, "overlay", "", "")
	own.DurationVar(&c.search.Timeout, "timeout", 10*time.Minute, "")
	c.search.Shards, c.search.Budget, c.search.Again = 1, settings.DefaultBudget, []string{"weft", "test"}
	c.Flags = []string{"-count=1", "-vet=off"}
	if text := os.Getenv(settings.ShardVariable); text != "" {
		if err := c.setShard(text); err != nil {
			return nil, fmt.Errorf("%s is %q; %w", settings.ShardVariable, text, err)
		}
	}
	for ; len(args) > 0; args = args[1:] {
		if !strings.HasPrefix(args[0], "-") {
			c.Package = append(c.Package, args[0])
			continue
		}
		name, value, hasValue := strings.Cut(strings.TrimPrefix(args[0][1:], "-"), "=")
		name = strings.TrimPrefix(name, "test.")
		ours := own.Lookup(name)
		switch {
		case name == "h" || name == "help":
			return nil, flag.ErrHelp
		case listed(name, "c o n fuzz"):
			return nil, fmt.Errorf("-%s does not go with a search; use go test for that", name)
		case listed(name, switches):
			value = cmp.Or(value, "true")
		case ours == nil && !listed(name, goOptions+" "+testOptions):
			c.search.Arguments = args
			return c, c.check()
		case !hasValue && len(args) == 1:
			return nil, fmt.Errorf("-%s needs a value", name)
		case !hasValue:
			args = args[1:]
			value = args[0]
		}
		if err := c.set(ours, name, value); err != nil {
			return nil, fmt.Errorf("-%s cannot be %q: %w", name, value, err)
		}
	}
	return c, c.check()
}

// set takes one flag. ours is nil if it is go's.
func (c *test) set(ours *flag.Flag, name, value string) error {
	word := "-" + name + "=" + value
	if value == "true" && listed(name, switches) {
		word = "-" + name
	}
	if !listed(name, notForReplay) {
		c.search.Again = append(c.search.Again, word)
	}
	switch name {
	case "runs":
		c.search.Budget = 0
	case "exec":
		c.search.Emulator = strings.Fields(value)
	case "replay":
		if value == "-" {
			text, err := io.ReadAll(os.Stdin)
			if err != nil {
				return err
			}
			value = string(text)
		}
		if f := explore.Replay(value, func() {}); f != nil && errors.Is(f.Err, explore.ErrDamaged) {
			return errors.New(strings.TrimPrefix(f.Err.Error(), "explore: "))
		}
	}
	if ours != nil {
		return ours.Value.Set(value)
	}
	c.Flags = append(c.Flags, word)
	return nil
}

func (c *test) check() error {
	s := &c.search
	if len(c.Package) > 0 && strings.HasSuffix(c.Package[0], ".go") {
		s.Files = c.Package
	}
	const mostShards = 1 << 20 // each is split again, and that count must not overflow
	switch {
	case s.Shards > mostShards:
		return fmt.Errorf("-shard has %d parts; it may have up to %d", s.Shards, mostShards)
	case explore.Strategy(s.Strategy) == explore.Reduced && s.Shards > 1:
		return errors.New("-strategy reduced learns from each run what to try next, so it cannot be split by -shard")
	case s.Runs < 1:
		return fmt.Errorf("-runs is %d; it must be at least 1", s.Runs)
	case s.Steps < 100 || s.Steps > settings.MostSteps:
		return fmt.Errorf("-steps is %d; it must be from 100 to %d", s.Steps, settings.MostSteps)
	}
	return nil
}
