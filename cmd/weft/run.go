package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/weft/weft/internal/overlay"
)

// execute becomes the program, if it is to run. That then has the process's streams, signals and exit status to itself.
func (c *command) execute() error {
	if err := changeTo(c.directory); err != nil {
		return err
	}
	c.Messages = os.Stderr
	if c.run {
		if err := c.placeInCache(); err != nil {
			return err
		}
	}
	if err := c.build(); err != nil || !c.run {
		return err
	}
	return os.NewSyscallError("exec", syscall.Exec(c.Output, append([]string{c.Output}, c.arguments...), os.Environ()))
}

func (c *command) build() error {
	ctx, stop := untilSignal()
	defer stop()
	return errors.Join(c.Run(ctx), context.Cause(ctx))
}

// placeInCache gives each program, with its flags, a file of its own. go does not link it again while that is up to date.
func (c *command) placeInCache() error {
	cache, err := overlay.Cache()
	if err != nil {
		return err
	}
	first, err := filepath.Abs(c.Package[0])
	if err != nil {
		return err
	}
	forGo := slices.DeleteFunc(os.Environ(), func(v string) bool { return !strings.HasPrefix(strings.TrimPrefix(v, "C"), "GO") })
	sum := sha256.Sum256(fmt.Append(nil, first, c.Package, c.Flags, c.Overlay, c.Settings, forGo))
	folder := filepath.Join(cache, fmt.Sprintf("program-%x", sum[:8]))
	c.Output = filepath.Join(folder, strings.TrimSuffix(filepath.Base(strings.TrimSuffix(first, "/...")), ".go"))
	defer overlay.UseAndTrim(folder)
	return os.MkdirAll(folder, 0o777)
}
