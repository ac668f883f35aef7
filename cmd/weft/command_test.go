package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/settings"
)

// What the command does.

const hello = `package main

import ("fmt"; "os"; "runtime/debug"; "strings")

func main() {
	fmt.Println(strings.Contains(string(debug.Stack()), "core.threadMain"), os.Args[1:])
	os.Exit(len(os.Args) - 1)
}
`

// folder makes one with some files.
func folder(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o777))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
	}
	return dir
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			text, err := os.ReadFile(filepath.Join(dir, name))
			files[name] = string(text)
			return err
		}
		return err
	}))
	return files
}

func TestRunNeedsAndChangesNothingInTheModule(t *testing.T) {
	native(t)
	for name, c := range map[string]struct {
		files map[string]string
		args  string
	}{
		"an old module": {map[string]string{"go.mod": "module hello\n\ngo 1.16\n", "main.go": hello}, "."},
		"no module":     {map[string]string{"hello.go": hello}, "hello.go"},
		"coverage, in a folder that looks like a test's": {map[string]string{"go.mod": "module a.test\ngo 1.26\n", "main.go": hello}, "-cover ."},
		"an overlay":  {map[string]string{"main.go": "package main", "o.txt": hello, "o.json": `{"Replace": {"main.go": "o.txt"}}`}, "-overlay o.json main.go"},
		"a workspace": {map[string]string{"go.work": "go 1.26\nuse ./a\n", "a/go.mod": "module a\ngo 1.26\n", "a/main.go": hello}, "a"},
		"a vendor directory": {map[string]string{
			"m/go.mod": "module hello\ngo 1.26\nrequire example.com/lib v1.0.0\n", "m/main.go": hello, "m/lib.go": "package main\nimport _ \"example.com/lib\"",
			"m/vendor/modules.txt": "# example.com/lib v1.0.0\n## explicit\nexample.com/lib\n", "m/vendor/example.com/lib/lib.go": "package lib",
		}, "-C m -tags unused ."},
	} {
		t.Run(name, func(t *testing.T) {
			cmd := weft(t, strings.Fields("run "+c.args+" -stats x")...)
			cmd.Dir = folder(t, c.files)
			cmd.Env = append(cmd.Environ(), "GOPROXY=off", "GOFLAGS=")
			got := finish(t, cmd)
			require.Equal(t, outcome{"true [-stats x]\n", got.stderr, 2}, got)
			require.Equal(t, c.files, contents(t, cmd.Dir))
		})
	}
}

func TestGoToolRunsIt(t *testing.T) {
	native(t)
	checkout, err := filepath.Abs("../..")
	require.NoError(t, err)
	ours, err := os.ReadFile("../../go.mod")
	require.NoError(t, err)
	sum, err := os.ReadFile("../../go.sum")
	require.NoError(t, err)
	const module = "github.com/weft/weft"
	mod := strings.Replace(string(ours), module, "hello", 1) + "tool " + module + "/cmd/weft\nrequire " + module + " v0.0.0\nreplace " + module + " => " + checkout
	cmd := exec.CommandContext(t.Context(), "go", "tool", "weft", "run", ".")
	cmd.Dir = folder(t, map[string]string{"go.mod": mod, "go.sum": string(sum), "main.go": hello})
	got := finish(t, cmd)
	require.Equal(t, outcome{"true []\n", got.stderr, 0}, got)
}

func TestOnlyAFirstBuildSaysThatItIsSlow(t *testing.T) {
	program(t, "plain")
	build := []string{"build", "-o", os.DevNull, fmt.Sprint("-race=", race.Enabled)}
	prints(t, "", weft(t, append(build, "./testdata/plain")...))
	// No cache has a runtime that was compiled with this flag, and the build fails at once.
	require.Contains(t, finish(t, weft(t, append(build, "-gcflags=all=-unheard-of", "./testdata/plain")...)).stderr, "this first build is slow")
}

func TestEveryPolicyHasAName(t *testing.T) {
	names := strings.Split(settings.Policies(), ", ")
	require.Len(t, names, 12)
	for _, name := range names {
		c, err := parseProgram([]string{"run", "-policy", strings.ToUpper(name), "-quantum=200us", "."})
		require.NoError(t, err, name)
		require.Equal(t, []string{"."}, c.Package)
	}
}

func TestBadInputIsRefusedWithItsCause(t *testing.T) {
	dir := folder(t, map[string]string{
		"go.mod": "module m\ngo 1.26\n", "a/main.go": hello, "b/main.go": hello, "lib/lib.go": "package lib",
		"taken/weft_host.go": hello, "broken/main.go": "package main\nfunc main() { undeclared() }",
	})
	for args, cause := range map[string]string{
		"":                                "say run, build or test",
		"walk .":                          `no command "walk"`,
		"run":                             "name a package",
		"run -nonsense .":                 "not defined: -nonsense",
		"run -o x .":                      "not defined: -o",
		"run -policy best .":              `no policy "best"; choose from bsd,`,
		"run -cpus -1 .":                  "-cpus is -1",
		"run -quantum 1ns .":              "-quantum: a quantum of 1ns is below",
		"run -quantum 0 .":                "a time above 0",
		"run -overlay absent.json ./a":    "absent.json",
		"run example.com/tool@latest":     "module cache",
		"run -trace main.go ./a":          "would overwrite main.go",
		"run -buildmode c-archive ./a":    "must make a program",
		"run absent.go":                   "absent.go",
		"run ./absent":                    "absent",
		"run ./lib":                       "m/lib is not a main package",
		"run ./...":                       "names 5 packages",
		"run ./taken":                     "weft needs that name",
		"build ./a":                       "needs -o",
		"build -o " + os.DevNull + " a b": "one package",
		"run ./broken":                    "main.go:2:15: undefined: undeclared",
	} {
		cmd := weft(t, strings.Fields(args)...)
		cmd.Dir = dir
		got := finish(t, cmd)
		require.Positive(t, got.status, args)
		require.Empty(t, got.stdout, args)
		require.Contains(t, got.stderr, cause, args)
	}
	require.Contains(t, finish(t, weft(t, "run", "-h")).stdout, "-policy name")
}
