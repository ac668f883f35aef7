package overlay

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// hostFile is added to the main package. It imports the host, and has the settings. It also lists the host and all that it imports,
// which must be initialised before there can be a thread to initialise the rest.
const hostFile = `package %s

import _ %q
import _ "unsafe"

//go:linkname _weftSettings %s.encoded
var _weftSettings = %q

//go:linkname _weftEarly runtime.weftEarly
var _weftEarly = %q
`

// addHost asks go for the packages twice: to learn where that file goes and which host it imports, and then what the host imports.
func (p *plan) addHost(ctx context.Context) error {
	all, err := p.list(ctx)
	if err != nil {
		return err
	}
	main, err := p.mainOf(all)
	if err != nil {
		return err
	}
	host, err := hostFor(all)
	if err != nil {
		return err
	}
	p.Settings.Foreign = slices.ContainsFunc(all, func(each pkg) bool { return !each.Standard && len(each.CgoFiles) > 0 })
	encoded, err := json.Marshal(p.Settings)
	if err != nil {
		return err
	}

	name, clause := "weft_host.go", main.Name
	if p.Test {
		name, clause = "weft_host_test.go", clause+"_test"
	}
	place, file := filepath.Join(main.Dir, name), filepath.Join(p.scratch, name)
	if _, err := os.Lstat(place); err == nil {
		return fmt.Errorf("%s has a file %s, and weft needs that name", main.Dir, name)
	}
	p.replace[place] = file
	if main.ImportPath == "command-line-arguments" {
		p.Package = append(slices.Clip(p.Package), filepath.Join(filepath.Dir(p.Package[0]), name))
	}
	write := func(early string) error {
		return os.WriteFile(file, fmt.Appendf(nil, hostFile, clause, host, host, encoded, early), 0o666)
	}
	if err := write(""); err != nil {
		return err
	}
	if all, err = p.list(ctx); err != nil && strings.HasPrefix(host, Module) {
		return fmt.Errorf("%w\nThe program imports weft, so it needs weft's package host too; %s", err, useTool)
	} else if err != nil {
		return err
	}
	p.warnIfSlow(all)
	if err := write(closureOf(host, all)); err != nil {
		return err
	}
	return p.showToCover(place, file)
}

func (p *plan) warnIfSlow(all []pkg) {
	if slices.ContainsFunc(all, func(each pkg) bool { return each.ImportPath == "runtime" && each.Stale }) {
		fmt.Fprintf(p.Messages, "weft: this first build is slow: it compiles the standard library of %s around a changed runtime. "+
			"Later ones come from Go's cache.\n", p.tools.GOVERSION)
	}
}

// mainOf returns the one package that was named. For a test, go also lists a main package of its own, and variants as in "p [p.test]".
func (p *plan) mainOf(all []pkg) (pkg, error) {
	named := slices.DeleteFunc(slices.Clone(all), func(each pkg) bool {
		return each.DepOnly || p.Test && strings.HasSuffix(strings.TrimSuffix(each.ImportPath, "]"), ".test")
	})
	switch {
	case len(named) != 1:
		return pkg{}, fmt.Errorf("%s names %d packages, and not one", strings.Join(p.Package, " "), len(named))
	case named[0].Name != "main" && !p.Test:
		return pkg{}, fmt.Errorf("package %s is not a main package", named[0].ImportPath)
	}
	return named[0], nil
}

// hostFor returns the path of the host. A program that imports weft must use that copy's, since two cannot share the runtime.
func hostFor(all []pkg) (string, error) {
	i := slices.IndexFunc(all, func(each pkg) bool { return each.ImportPath == Module+"/internal/gort" })
	if i < 0 {
		return private + "/uthread/host", nil
	}
	return Module + "/uthread/host", checkLink(filepath.Join(all[i].Dir, "..", ".."))
}

const useTool = "add " + Module + "/cmd/weft to the module as a tool, and use `go tool weft`"

// checkLink insists that the copy of weft in a directory has the contract that this command's edits keep.
func checkLink(directory string) error {
	ours, _ := library.ReadFile(linkFile) // it is embedded
	if theirs, err := os.ReadFile(filepath.Join(directory, linkFile)); err != nil || !bytes.Equal(theirs, ours) {
		return fmt.Errorf("the program imports another version of weft than this command's, from %s; %s", directory, useTool)
	}
	return nil
}

// closureOf returns the paths of a package and of all that it imports, each followed by a space.
func closureOf(path string, all []pkg) string {
	plain := func(listed string) string {
		name, _, _ := strings.Cut(listed, " [")
		return name
	}
	var paths strings.Builder
	for _, each := range all {
		if plain(each.ImportPath) == path {
			for _, name := range append(each.Deps, path) {
				paths.WriteString(plain(name) + " ")
			}
		}
	}
	return paths.String()
}

// coverScript runs a tool, with one of its arguments changed.
const coverScript = `for argument; do
	shift
	[ "$argument" != "$WEFT_PLACE" ] || argument=$WEFT_FILE
	set -- "$@" "$argument"
done
exec "$@"
`

// showToCover tells the tool for coverage where the added file really is, since go does not give that tool the overlay.
func (p *plan) showToCover(place, file string) error {
	if !strings.Contains(strings.Join(p.Flags, " ")+p.tools.GOFLAGS, "-cover") {
		return nil
	}
	script := filepath.Join(p.scratch, "cover.sh")
	p.forCover = []string{"-toolexec", "sh '" + script + "'"}
	p.tools.env = append(p.tools.env, "WEFT_PLACE="+place, "WEFT_FILE="+file)
	return os.WriteFile(script, []byte(coverScript), 0o666)
}
