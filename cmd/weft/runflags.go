package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/internal/overlay"
	"github.com/weft/weft/internal/settings"
	"github.com/weft/weft/uthread"
)

// A command is one run or build.
type command struct {
	overlay.Build
	run       bool
	directory string
	arguments []string // the program's
}

// The flags of go build that are passed on: those that stand alone, and those that have a value.
const (
	goSwitches = "a asan buildvcs cover modcacherw msan race trimpath v work x"
	goOptions  = "asmflags buildmode compiler covermode coverpkg gccgoflags gcflags installsuffix ldflags mod modfile p pgo pkgdir tags toolexec"
)

func (c *command) ownFlags() *flag.FlagSet {
	s, flags := &c.Settings, flag.NewFlagSet("weft run and weft build", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.IntVar(&s.CPUs, "cpus", 0, "the `number` of threads that may run at once (default GOMAXPROCS)")
	flags.StringVar(&s.Policy, "policy", "rr", "the `name` of the policy: "+settings.Policies())
	flags.Func("quantum", "the `duration` of a time slice, or none (default 1ms)", func(text string) (err error) {
		if text == "none" {
			s.Quantum = uthread.NoPreemption
		} else if s.Quantum, err = time.ParseDuration(text); err != nil || s.Quantum <= 0 {
			return errors.New("it must be a time above 0, such as 500us, or none")
		}
		return nil
	})
	flags.BoolVar(&s.Virtual, "virtual", false, "put package time on a simulated clock, which moves when every thread is blocked")
	flags.BoolVar(&s.Stats, "stats", false, "print the number of switches, and the latency of wake-ups, at the end")
	flags.StringVar(&s.Trace, "trace", "", "write the timeline to this `file` at the end: a picture if it ends in .svg, or else JSON for Perfetto")
	return flags
}

func (c *command) allFlags() *flag.FlagSet {
	flags := c.ownFlags()
	flags.StringVar(&c.directory, "C", "", "")
	flags.StringVar(&c.Overlay, "overlay", "", "")
	if !c.run {
		flags.StringVar(&c.Output, "o", "", "")
	}
	passOn := func(name string) func(string) error {
		return func(value string) error {
			c.Flags = append(c.Flags, "-"+name+"="+value)
			return nil
		}
	}
	for name := range strings.FieldsSeq(goSwitches) {
		flags.BoolFunc(name, "", passOn(name))
	}
	for name := range strings.FieldsSeq(goOptions) {
		flags.Func(name, "", passOn(name))
	}
	return flags
}

func parseProgram(args []string) (*command, error) {
	c := &command{run: args[0] == "run"}
	flags := c.allFlags()
	if err := flags.Parse(args[1:]); err != nil {
		return nil, err
	}
	rest, files := flags.Args(), 0
	for files < len(rest) && strings.HasSuffix(rest[files], ".go") {
		files++
	}
	if len(rest) == 0 {
		return nil, errors.New("name a package, such as . for the one here")
	}
	c.Package, c.arguments = rest[:max(files, 1)], rest[max(files, 1):]
	switch {
	case !c.run && len(c.arguments) > 0:
		return nil, fmt.Errorf("build takes one package, after the flags, but %s follows it", c.arguments[0])
	case !c.run && c.Output == "":
		return nil, errors.New("build needs -o, and the file to write")
	case strings.HasSuffix(c.Settings.Trace, ".go"):
		return nil, fmt.Errorf("-trace would overwrite %s; it needs the name of a file to write", c.Settings.Trace)
	case slices.ContainsFunc(c.Flags, buildsLibrary):
		return nil, errors.New("-buildmode must make a program, since main becomes a thread")
	case files == 0 && strings.Contains(rest[0], "@"):
		return nil, fmt.Errorf("%s is in the module cache, where go lets weft add no file to a build; clone its module, and run weft there", rest[0])
	}
	return c, c.tryConfig()
}

func buildsLibrary(flag string) bool {
	mode, ok := strings.CutPrefix(flag, "-buildmode=")
	return ok && mode != "default" && mode != "exe" && mode != "pie"
}

// tryConfig starts a runtime as the program will, so that a bad flag is reported before the build.
func (c *command) tryConfig() error {
	cfg, err := c.Settings.Config()
	if err != nil {
		return fmt.Errorf("-policy: %w", err)
	}
	r, err := uthread.Start(cfg)
	if err != nil {
		return errors.New(strings.NewReplacer("uthread: ", "", "Config.CPUs", "-cpus", "Config.Quantum", "-quantum").Replace(err.Error()))
	}
	return r.Stop(context.Background())
}
