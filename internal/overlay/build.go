// Package overlay builds a program whose goroutines are threads. It edits the user's own copy of package runtime for that one build,
// and links in package host. edits.go lists the edits, and _runtime has what they call.
package overlay

import (
	"bytes"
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
	installed, err := findToolchain(ctx)
	if err != nil {
		return err
	}
	if err := gort.CheckVersion(installed.GOVERSION); err != nil {
		return err
	}
	cache, err := Cache()
	if err != nil {
		return err
	}
	root, err := installed.view(cache)
	if err != nil {
		return err
	}
	Touch(root)
	scratch, err := os.MkdirTemp("", "weft")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	p := plan{Build: b, tools: installed.at(root), replace: map[string]string{}, scratch: scratch}
	if err := p.addUsersOverlay(installed.GOROOT); err != nil {
		return fmt.Errorf("-overlay: %w", err)
	}
	if err := p.addHost(ctx); err != nil {
		return err
	}
	return p.compile(ctx)
}

// A plan is a Build under way.
type plan struct {
	Build
	tools   *toolchain
	replace map[string]string // for go's -overlay
	scratch string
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

// addHost adds a file to the main package. That imports the host, and has the settings and the list of what to initialise first.
func (p *plan) addHost(ctx context.Context) error {
	all, err := p.list(ctx)
	if err != nil {
		return err
	}
	main, host, err := p.survey(all)
	if err != nil {
		return err
	}
	name, clause := "weft_host.go", main.Name
	if p.Test {
		name, clause = "weft_host_test.go", clause+"_test"
	}
	file := filepath.Join(p.scratch, name)
	if p.replace[filepath.Join(main.Dir, name)] = file; strings.HasSuffix(p.Package[0], ".go") {
		p.Package = append(slices.Clip(p.Package), filepath.Join(filepath.Dir(p.Package[0]), name))
	}
	if _, err := os.Lstat(filepath.Join(main.Dir, name)); err == nil {
		return fmt.Errorf("%s has a file %s, and weft needs that name", main.Dir, name)
	}
	if err := p.writeHostFile(file, clause, host, ""); err != nil {
		return err
	}
	if all, err = p.list(ctx); err != nil {
		return err
	}
	var early strings.Builder
	for _, each := range all {
		if importPath(each.ImportPath) == host {
			for _, name := range append(each.Deps, host) {
				early.WriteString(importPath(name) + " ")
			}
		}
	}
	return p.writeHostFile(file, clause, host, early.String())
}

// importPath drops what go list adds to the name of a package that is rebuilt for a test.
func importPath(listed string) string {
	name, _, _ := strings.Cut(listed, " ")
	return name
}

// addUsersOverlay moves what that says of the toolchain's GOROOT to the view.
func (p *plan) addUsersOverlay(installed string) error {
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
		if slices.ContainsFunc(edits, func(e edit) bool { return from == filepath.Join(installed, "src", "runtime", e.file) }) {
			return fmt.Errorf("it replaces %s, which weft has to edit", from)
		}
		if rest, ok := strings.CutPrefix(from, installed+"/"); ok {
			from = filepath.Join(p.tools.GOROOT, rest)
		}
		p.replace[from] = to
	}
	return nil
}

// survey finds the package to build, and the host to use. A program that imports weft must use that copy's, since two cannot share
// the runtime.
func (p *plan) survey(all []pkg) (main pkg, host string, err error) {
	var named []pkg
	host = private + "/uthread/host"
	for _, each := range all {
		if !each.DepOnly && !strings.HasSuffix(each.ImportPath, ".test") && !strings.HasSuffix(each.ImportPath, "]") {
			named = append(named, each)
		}
		if !each.Standard && len(each.CgoFiles) > 0 {
			p.Settings.Foreign = true
		}
		if each.ImportPath == module+"/internal/gort" {
			host, err = module+"/uthread/host", checkLink(filepath.Join(each.Dir, "..", ".."))
		}
	}
	switch {
	case len(named) != 1:
		return main, "", fmt.Errorf("%s names %d packages, and not one", strings.Join(p.Package, " "), len(named))
	case named[0].Name != "main" && !p.Test:
		return main, "", fmt.Errorf("package %s is not a main package", named[0].ImportPath)
	}
	return named[0], host, err
}

// checkLink insists that the copy of weft in a directory has the host that this command's edits expect.
func checkLink(directory string) error {
	ours, _ := library.ReadFile(linkFile) // it is embedded
	if theirs, err := os.ReadFile(filepath.Join(directory, linkFile)); err != nil || !bytes.Equal(theirs, ours) {
		return fmt.Errorf("the program imports another version of weft than this command's, from %s; "+
			"to use that version's command, run `go get -tool %s/cmd/weft` and then `go tool weft`", directory, module)
	}
	return nil
}

const hostFile = `package %s

import _ %q
import _ "unsafe"

//go:linkname _weftSettings %s.encoded
var _weftSettings = %q

//go:linkname _weftEarly runtime.weftEarly
var _weftEarly = %q
`

func (p *plan) writeHostFile(file, clause, host, early string) error {
	encoded, err := json.Marshal(p.Settings)
	if err != nil {
		return err
	}
	return os.WriteFile(file, fmt.Appendf(nil, hostFile, clause, host, host, encoded, early), 0o666)
}

func (p *plan) compile(ctx context.Context) error {
	verb := []string{"build"}
	if p.Test {
		verb = []string{"test", "-c", "-vet=off"}
	}
	args, err := p.args("-o", p.Output)
	if err != nil {
		return err
	}
	if stale, _ := p.tools.output(ctx, slices.Concat([]string{"list", "-f", "{{.Stale}}"}, args[:2], p.Flags, []string{"runtime"})...); bytes.HasPrefix(stale, []byte("true")) {
		fmt.Fprintf(p.Messages, "weft: this first build is slow: it compiles the standard library of %s around a changed runtime. "+
			"Later ones come from Go's cache.\n", p.tools.GOVERSION)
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
