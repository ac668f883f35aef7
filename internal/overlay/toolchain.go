package overlay

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A toolchain is a go command, with the environment to run it in.
type toolchain struct {
	GOROOT, GOVERSION, GOOS, GOARCH, GOFLAGS string

	command string
	env     []string // beyond the process's own
}

// findToolchain returns the one that go would use in the current directory.
func findToolchain(ctx context.Context) (*toolchain, error) {
	t := &toolchain{command: "go"}
	out, err := t.output(ctx, "env", "-json", "GOROOT", "GOVERSION", "GOOS", "GOARCH", "GOFLAGS")
	if err == nil {
		err = json.Unmarshal(out, t)
	}
	if err != nil {
		return nil, fmt.Errorf("asking for the Go toolchain: %w", err)
	}
	if t.GOOS != "linux" || t.GOARCH != "amd64" && t.GOARCH != "arm64" {
		return nil, fmt.Errorf("weft runs on Linux on amd64 and arm64, and not on %s/%s", t.GOOS, t.GOARCH)
	}
	return t, nil
}

// at returns t, as seen through another GOROOT.
func (t toolchain) at(root string) *toolchain {
	t.command, t.env = filepath.Join(t.GOROOT, "bin", "go"), []string{"GOROOT=" + root, "GOTOOLCHAIN=local"}
	t.GOROOT = root
	return &t
}

func (t *toolchain) cmd(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, t.command, args...)
	cmd.Env = append(os.Environ(), t.env...)
	return cmd
}

// output returns what go prints. If it fails, the error is what it has to say.
func (t *toolchain) output(ctx context.Context, args ...string) ([]byte, error) {
	out, err := t.cmd(ctx, args...).Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok && len(failed.Stderr) > 0 {
		return nil, errors.New(strings.TrimSpace(string(failed.Stderr)))
	}
	return out, err
}

// A pkg is a package, as go list describes it.
type pkg struct {
	ImportPath, Name, Dir    string
	Standard, DepOnly, Stale bool
	Deps, CgoFiles           []string
}

// list returns some packages, and all that they import.
func (t *toolchain) list(ctx context.Context, args ...string) (all []pkg, err error) {
	out, err := t.output(ctx, slices.Concat([]string{"list", "-deps", "-json=ImportPath,Name,Dir,Standard,DepOnly,Stale,Deps,CgoFiles"}, args)...)
	for decoder := json.NewDecoder(bytes.NewReader(out)); err == nil; {
		var p pkg
		if err = decoder.Decode(&p); err == nil {
			all = append(all, p)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return all, err
}
