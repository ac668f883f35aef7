// Bugs shows the classic mistakes of concurrent programming. Package explore finds each one, tells how it happens and
// replays it, and then tries every schedule of a mended twin.
//
//	bugs [name ...]             all the bugs, or the named ones
//	bugs -replay SCHEDULE name  the one run that a search printed
//	bugs -list
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/weft/weft/uthread/explore"
)

// A bug is a program with a mistake, and the same program without it.
type bug struct {
	name           string
	mistake, cure  string
	broken, mended func()
	cpus           int // that it takes to go wrong; 0 means 1
}

var bugs = []bug{flagLock, lostNotify, ifForWhile, wakeupRace, earlyUnmask, noGuard, lockOrder, maskOnly, futexWakeup}

// preemptions bounds the search of a mended program. None of the bugs needs more.
const preemptions = 2

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bugs:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	flags := flag.NewFlagSet("bugs", flag.ContinueOnError)
	flags.Usage = func() {
		fmt.Fprintln(flags.Output(), "Usage: bugs [flags] [name ...]")
		flags.PrintDefaults()
	}
	list := flags.Bool("list", false, "list the bugs")
	var schedule *string // an empty one is damaged, not absent
	flags.Func("replay", "replay this `schedule` of the one named bug", func(s string) error { schedule = &s; return nil })
	if err := flags.Parse(args); err != nil {
		return err
	}
	chosen, err := choose(flags.Args())
	if err != nil {
		return err
	}
	if schedule != nil {
		if *list {
			return errors.New("-list does not go with -replay")
		}
		if flags.NArg() != 1 {
			return errors.New("-replay needs the name of one bug after it")
		}
		return chosen[0].replay(out, *schedule)
	}
	for _, b := range chosen {
		if *list {
			fmt.Fprintln(out, b.name)
		} else if err := b.show(out); err != nil {
			return fmt.Errorf("%s: %w", b.name, err)
		}
	}
	return nil
}

func choose(names []string) (chosen []bug, err error) {
	if len(names) == 0 {
		return bugs, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(bugs, func(b bug) bool { return b.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no bug called %q; -list shows the names", name)
		}
		chosen = append(chosen, bugs[i])
	}
	return chosen, nil
}

func (b bug) show(out io.Writer) error {
	fmt.Fprintf(out, "==== %s ====\n\n%s\n\n", b.name, b.mistake)
	found := explore.Run(explore.Options{CPUs: b.cpus}, b.broken)
	if found.Failure == nil {
		return errors.New("the search did not find the bug")
	}
	fmt.Fprintf(out, "The search %v:\n\n%v\n\n", found, found.Failure)

	if again := explore.Replay(found.Failure.Schedule, b.broken); again.String() != found.Failure.String() {
		return fmt.Errorf("the replay went differently: %v", again)
	}
	fmt.Fprintf(out, "A replay fails in the same way. To see it:\n\tgo run ./examples/bugs -replay %s %s\n\n", found.Failure.Schedule, b.name)

	mended := explore.Run(explore.Options{Strategy: explore.Exhaustive, Preemptions: preemptions, CPUs: b.cpus}, b.mended)
	if !mended.Complete {
		return fmt.Errorf("the mended program did not pass: %v: %v", mended, mended.Failure)
	}
	fmt.Fprintf(out, "%s\nMended, it passes all %d schedules with up to %d preemptions.\n\n", b.cure, mended.Runs, preemptions)
	return nil
}

func (b bug) replay(out io.Writer, schedule string) error {
	f := explore.Replay(schedule, b.broken)
	if f != nil && (errors.Is(f.Err, explore.ErrDamaged) || errors.Is(f.Err, explore.ErrDiverged)) {
		return f.Err
	}
	fmt.Fprintln(out, f)
	return nil
}
