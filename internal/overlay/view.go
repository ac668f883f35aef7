package overlay

import (
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	_ "unsafe" // for linkname

	_ "github.com/weft/weft" // has the sources
)

// The build does not use the toolchain's own GOROOT, but a view of it in the user's cache:
//
//	bin, pkg, lib, src/fmt ...   symbolic links to the toolchain's
//	src/runtime ...              links too, but for the files that are edited or added
//	src/weftstd                  the library, for a program that does not import it, with the toolchain's own copy of x/sys/unix
//
// go's own -overlay would not do for those. It is refused in the module cache, which is where a downloaded toolchain lives, and it cannot
// assemble a package that has no directory. As a part of the standard library, weft needs no go.mod, go.work or vendor directory.

const (
	// Module is weft's own.
	Module  = "github.com/weft/weft"
	private = "weftstd"
	// linkFile is the contract between the runtime and the host.
	linkFile = "uthread/host/link.go"
)

// library is the root package's sources, which is unexported so as not to be a part of the API.
//
//go:linkname library github.com/weft/weft.sources
var library embed.FS

//go:embed _added
var additions embed.FS

// A variant is one way to change the standard library.
type variant struct {
	name      string // of its folder in _added
	edits     []edit
	contracts map[string]string // for a package, the file of weft's that it shares
}

var (
	forRun  = variant{"run", runEdits, map[string]string{"runtime": linkFile}}
	forTest = variant{"test", testEdits, map[string]string{"runtime": "uthread/internal/world/link.go", "testing": "uthread/testhost/link.go"}}
)

// A tree is the contents of some files, by their paths.
type tree map[string][]byte

// changes returns the files that are edited or added, by their paths from GOROOT/src.
func (t *toolchain) changes(v variant) (files tree, err error) {
	byFile, files := map[string][]edit{}, tree{}
	for _, e := range v.edits {
		byFile[e.file] = append(byFile[e.file], e)
	}
	for _, name := range slices.Sorted(maps.Keys(byFile)) {
		place := filepath.Join(t.GOROOT, "src", name)
		source, err := os.ReadFile(place)
		if err == nil {
			files[name], err = apply(place, source, byFile[name])
		}
		if err != nil {
			return nil, fmt.Errorf("cannot edit the standard library of %s: %w", t.GOVERSION, err)
		}
	}
	for _, part := range []string{"both", v.name} {
		added, _ := fs.Sub(additions, "_added/"+part) // the name is valid
		err = errors.Join(err, walk(added, func(name string, source []byte) { files[path.Dir(name)+"/weft_"+path.Base(name)] = source }))
	}
	for name, contract := range v.contracts {
		source, _ := library.ReadFile(contract) // it is embedded
		_, rest, _ := strings.Cut(string(source), "\n")
		// Inside a package, its own names need no import and no qualifier.
		rest = regexp.MustCompile(`"`+name+`"|\b`+name+`\.([A-Z])`).ReplaceAllString(rest, "$1")
		files[name+"/weft_link.go"] = []byte("package " + name + "\n" + rest)
	}
	if err == nil && v.name == forTest.name {
		err = t.stepAtomics(files)
	}
	return files, err
}

// walk visits the source files in fsys, but for tests.
func walk(fsys fs.FS, visit func(name string, source []byte)) error {
	return fs.WalkDir(fsys, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !slices.Contains([]string{".go", ".s", ".h"}, path.Ext(name)) || strings.HasSuffix(name, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(fsys, name)
		visit(name, source)
		return err
	})
}

// view returns the directory of the view, which it makes if that is missing or damaged.
func (t *toolchain) view(cache string, v variant) (root string, err error) {
	edited, err := t.changes(v)
	if err != nil {
		return "", err
	}
	// A test that imports weft has both copies, so they must have no symbol in common.
	files, rename := tree{}, strings.NewReplacer(Module, private, "golang.org/x/sys/unix", private+"/unix", "runtime.weftScan", "runtime.weftstdScan")
	for name, source := range edited {
		files["src/"+name] = source
	}
	if err := walk(library, func(name string, source []byte) {
		if name != "sources.go" {
			files["src/"+private+"/"+name] = []byte(rename.Replace(string(source)))
		}
	}); err != nil {
		return "", err
	}
	if err := walk(os.DirFS(filepath.Join(t.GOROOT, "src/cmd/vendor/golang.org/x/sys/unix")), func(name string, source []byte) {
		files["src/"+private+"/unix/"+name] = []byte(strings.Replace(string(source), `// import "golang.org/x/sys/unix"`, "", 1))
	}); err != nil {
		return "", fmt.Errorf("%s has no copy of golang.org/x/sys/unix: %w", t.GOVERSION, err)
	}

	sum := sha256.New()
	fmt.Fprintln(sum, t.GOROOT)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		fmt.Fprintln(sum, name, len(files[name]))
		sum.Write(files[name])
	}
	version, _, _ := strings.Cut(t.GOVERSION, " ")
	root = filepath.Join(cache, fmt.Sprintf("%s-%x", version, sum.Sum(nil)[:8]))
	if _, err := os.Stat(root); err == nil && !isWhole(root, files) {
		if err := os.RemoveAll(root); err != nil {
			return "", err
		}
	} else if err == nil {
		return root, nil
	}
	return root, t.makeView(root, files)
}

// isWhole reports whether no cleaner of caches has removed a file from a view.
func isWhole(root string, files tree) bool {
	for name := range files {
		if _, err := os.Lstat(filepath.Join(root, name)); err != nil {
			return false
		}
	}
	_, err := os.Stat(filepath.Join(root, "src", "fmt"))
	return err == nil
}

// makeView makes the whole of root or none, even if another process is making it too.
func (t *toolchain) makeView(root string, files tree) error {
	draft, err := os.MkdirTemp(filepath.Dir(root), "draft")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	folders := map[string]bool{".": true} // the toolchain's, which cannot be links
	for name, source := range files {
		for folder := path.Dir(name); folder != "."; folder = path.Dir(folder) {
			folders[folder] = !strings.HasPrefix(folder, "src/"+private)
		}
		place := filepath.Join(draft, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(place), 0o777), os.WriteFile(place, source, 0o666)); err != nil {
			return err
		}
	}
	maps.DeleteFunc(folders, func(_ string, isGos bool) bool { return !isGos })
	for folder := range folders {
		entries, err := os.ReadDir(filepath.Join(t.GOROOT, folder))
		for _, entry := range entries {
			name := filepath.Join(folder, entry.Name())
			if failure := os.Symlink(filepath.Join(t.GOROOT, name), filepath.Join(draft, name)); !errors.Is(failure, fs.ErrExist) {
				err = errors.Join(err, failure)
			}
		}
		if err != nil {
			return err
		}
	}
	if err := os.Rename(draft, root); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}
