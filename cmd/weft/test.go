package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"

	"github.com/weft/weft/internal/overlay"
	"github.com/weft/weft/internal/settings"
)

// progressEvery is how often a long search says how far it has got.
const progressEvery = 5 * time.Second

// execute leaves the output to go test, and adds its own to standard error.
func (c *test) execute() error {
	if err := changeTo(c.directory); err != nil {
		return err
	}
	ctx, stop := untilSignal()
	defer stop()
	c.Messages = os.Stderr
	c.Flags = append(c.Flags, "-timeout=0") // the tests keep to it themselves, and leave out the time that they search
	cmd, folder, err := c.GoTest(ctx)
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	journal, err := os.Create(filepath.Join(folder, settings.Journal))
	if err != nil {
		return err
	}
	defer journal.Close()
	c.search.Folder, c.search.Workers, c.search.Module = folder, runtime.GOMAXPROCS(0), overlay.Module
	search, err := settings.Give(settings.SearchVariable, filepath.Join(folder, "search"), c.search)
	if err != nil {
		return err
	}
	cmd.Args, cmd.Env = append(cmd.Args, c.search.Arguments...), append(cmd.Env, search)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, time.Second

	sum := newSummary(journal)
	ended := make(chan error)
	go func() { ended <- cmd.Run() }()
	for progress := time.Tick(progressEvery); ; {
		select {
		case <-progress:
			sum.writeProgress(os.Stderr)
		case err := <-ended:
			sum.write(os.Stderr)
			return c.conclude(ctx, err, sum)
		}
	}
}

// An exitStatus is that of go test, which has said why.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func (c *test) conclude(ctx context.Context, err error, sum *summary) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if failed, ok := errors.AsType[*exec.ExitError](err); ok && failed.ExitCode() > 0 {
		return exitStatus(failed.ExitCode())
	} else if err == nil && c.search.Replay != "" && len(sum.done) == 0 {
		return errors.New("-replay: the schedule is for none of the tests that ran; check the package, -run, and the tag before the colon")
	}
	return err
}
