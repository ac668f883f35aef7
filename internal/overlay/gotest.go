package overlay

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// GoTest returns a go test command whose tests can be searched, and an empty directory for the caller to use and then remove. The Flags
// are any of go test's, each in one argument. It does not use the Settings or the Output.
func (b Build) GoTest(ctx context.Context) (cmd *exec.Cmd, scratch string, err error) {
	p, err := b.prepare(ctx, forTest)
	if err != nil {
		return nil, "", err
	}
	p.Flags = append(slices.Clip(p.Flags), compilerFlags(append(strings.Fields(p.tools.GOFLAGS), p.Flags...))...)
	forBuild := slices.DeleteFunc(slices.Clone(p.Flags), func(flag string) bool {
		name, _, _ := strings.Cut(flag, "=")
		return !slices.Contains([]string{"-race", "-trimpath", "-gcflags", "-tags"}, name)
	})
	if all, err := p.tools.list(ctx, append(forBuild, "errors")...); err == nil { // go test will say what is wrong
		p.warnIfSlow(all)
	}
	args, err := p.args()
	if err != nil {
		return nil, "", errors.Join(err, os.RemoveAll(p.scratch))
	}
	return p.tools.cmd(ctx, append([]string{"test"}, args...)...), p.scratch, nil
}
