// Package overlay builds a program whose goroutines are threads. It lays an edited package runtime over the user's toolchain, for that
// build alone (view.go), and links in package host (host.go). edits.go, runedits.go and testedits.go list the edits, and _added has what
// they call. gotest.go does the same for weft test.
package overlay

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/settings"
)

// A Build is one program to build, in the current directory.
type Build struct {
	Package  []string // one main package, or its files
	Flags    []string // of go build, but for -o and -overlay
	Overlay  string   // the user's own, if any
	Test     bool     // build the package's tests, as go test -c does
	Settings settings.Settings
	Output   string
	Messages io.Writer // of go, and of a build that is slow
}

// ErrReported is the failure of a build that has said why in its Messages.
var ErrReported = errors.New("the build failed")

// Run builds the program.
func (b Build) Run(ctx context.Context) error {
	p, err := b.prepare(ctx, forRun)
	if err != nil {
		return err
	}
	defer os.RemoveAll(p.scratch)
	if err := p.addHost(ctx); err != nil {
		return err
	}
	return p.compile(ctx)
}

// prepare makes the view, and a directory that the caller must remove.
func (b Build) prepare(ctx context.Context, v variant) (*plan, error) {
	installed, err := findToolchain(ctx)
	if err != nil {
		return nil, err
	}
	if err := gort.CheckVersion(installed.GOVERSION); err != nil {
		return nil, err
	}
	cache, err := Cache()
	if err != nil {
		return nil, err
	}
	root, err := installed.view(cache, v)
	if err != nil {
		return nil, err
	}
	UseAndTrim(root)
	p := &plan{Build: b, tools: installed.at(root), replace: map[string]string{}}
	if err := p.addUsersOverlay(installed.GOROOT, v.edits); err != nil {
		return nil, fmt.Errorf("-overlay: %w", err)
	}
	if p.scratch, err = os.MkdirTemp("", "weft"); err != nil {
		return nil, fmt.Errorf("making a temporary directory: %w", err)
	}
	return p, nil
}

// A plan is a Build under way.
type plan struct {
	Build
	tools    *toolchain
	replace  map[string]string // for go's -overlay
	scratch  string
	forCover []string // see showToCover
}

// args writes the overlay as it stands, and returns the arguments of a go command that uses it.
func (p *plan) args(extra ...string) ([]string, error) {
	overlay := filepath.Join(p.scratch, "overlay.json")
	text, err := json.Marshal(struct{ Replace map[string]string }{p.replace})
	if err == nil {
		err = os.WriteFile(overlay, text, 0o666)
	}
	return slices.Concat([]string{"-overlay", overlay}, extra, p.Flags, p.Package), err
}

func (p *plan) list(ctx context.Context) ([]pkg, error) {
	args, err := p.args(fmt.Sprint("-test=", p.Test))
	if err != nil {
		return nil, err
	}
	return p.tools.list(ctx, args...)
}

// addUsersOverlay moves what that says of the toolchain's GOROOT to the view.
func (p *plan) addUsersOverlay(installed string, edits []edit) error {
	for flag := range strings.FieldsSeq(p.tools.GOFLAGS) {
		if file, ok := strings.CutPrefix(strings.TrimLeft(flag, "-"), "overlay="); ok {
			p.Overlay = cmp.Or(p.Overlay, file)
		}
	}
	if p.Overlay == "" {
		return nil
	}
	var theirs struct{ Replace map[string]string }
	text, err := os.ReadFile(p.Overlay)
	if err != nil {
		return err
	} else if err := json.Unmarshal(text, &theirs); err != nil {
		return err
	}
	for from, to := range theirs.Replace {
		if slices.ContainsFunc(edits, func(e edit) bool { return from == filepath.Join(installed, "src", e.file) }) {
			return fmt.Errorf("it replaces %s, which weft has to edit", from)
		}
		if rest, ok := strings.CutPrefix(from, installed+"/"); ok {
			from = filepath.Join(p.tools.GOROOT, rest)
		}
		p.replace[from] = to
	}
	return nil
}

func (p *plan) compile(ctx context.Context) error {
	verb := []string{"build"}
	if p.Test {
		verb = []string{"test", "-c", "-vet=off"}
	}
	args, err := p.args(append(p.forCover, "-o", p.Output)...)
	if err != nil {
		return err
	}
	cmd := p.tools.cmd(ctx, append(verb, args...)...)
	cmd.Stdout, cmd.Stderr = p.Messages, p.Messages
	if err := cmd.Run(); err != nil && cmd.ProcessState == nil {
		return err
	} else if err != nil {
		return ErrReported
	}
	return nil
}
