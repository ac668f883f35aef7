package overlay

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

const sample = `package p

type t struct {
	a int
}

func (*t) f() { park(1) }

// park(1), in a comment
func f() {
	x := get( )
	switch {
	case x > 0:
		if ready(x) && park(1) {
			park(2,
				x)
		}
	}
}
`

func TestEditsGoByTheSyntax(t *testing.T) {
	out, err := apply("p.go", []byte(sample), []edit{
		in("", "f").replace("x := get()", "x := got()"),
		in("", "f").prelude("first()"),
		in("", "f").before("park(1)", "ahead()"),
		in("", "f").call("park(2", "stop(0, "),
		in("", "t.f").replace("park(1)", ""),
		in("", "t").field("b bool"),
	})
	require.NoError(t, err)
	require.Equal(t, `package p

type t struct {
	a int
b bool }

func (*t) f() {  }

// park(1), in a comment
func f() { first();
	x := got()
	switch {
	case x > 0:
		ahead(); if ready(x) && park(1) {
			stop(0, 2,
				x)
		}
	}
}
`, string(out))
}

func TestSyntaxOfALaterGoIsPassedOver(t *testing.T) {
	out, err := apply("p.go", []byte("package p\nfunc (T) m[N any]() {}\nfunc f() {}\n"), []edit{in("", "f").prelude("g()")})
	require.NoError(t, err)
	require.Contains(t, string(out), "func f() { g();}")
}

func TestEditThatDoesNotApplyExactlyIsRefused(t *testing.T) {
	for cause, edits := range map[string][]edit{
		"p.go: f: park(3) is there 0 times":         {in("", "f").replace("park(3)", "")},
		"p.go: f: park( is there 2 times":           {in("", "f").call("park(", "")},
		"p.go: g: its declaration is there 0 times": {in("", "g").prelude("x()")},
		"p.go:15:4: what is to be replaced":         {in("", "f").replace("park(2, x)", "")},
		"p.go:11:7: what is to be replaced":         {in("", "f").replace("x := get()", ""), in("", "f").replace("get()", "")},
	} {
		_, err := apply("p.go", []byte(sample), edits)
		require.ErrorContains(t, err, cause)
	}
}

func TestRuntimeKeepsItsLinesOrIsRefusedByVersionAndPlace(t *testing.T) {
	tools, err := findToolchain(t.Context())
	require.NoError(t, err)
	for _, v := range []variant{forRun, forTest} {
		files, err := tools.changes(v)
		require.NoError(t, err)
		for _, e := range v.edits {
			original, err := os.ReadFile(filepath.Join(tools.GOROOT, "src", e.file))
			require.NoError(t, err)
			require.Equal(t, bytes.Count(original, []byte("\n")), bytes.Count(files[e.file], []byte("\n")), e.file)
			require.Contains(t, string(files[e.file]), e.text)
		}
	}
	_, err = tools.changes(variant{edits: []edit{in("chan.go", "chansend").replace("moved()", "")}})
	require.ErrorContains(t, err, tools.GOVERSION+": "+filepath.Join(tools.GOROOT, "src/runtime/chan.go")+": chansend: moved()")
}

func TestAnotherVersionOfWeftIsRefused(t *testing.T) {
	require.NoError(t, checkLink("../.."))
	require.ErrorContains(t, checkLink(t.TempDir()), "another version of weft")
}

func TestViewIsMadeAgainIfItHasLostAFile(t *testing.T) {
	tools, err := findToolchain(t.Context())
	require.NoError(t, err)
	cache := t.TempDir()
	root, err := tools.view(cache, forRun)
	require.NoError(t, err)
	lost := filepath.Join(root, "src", "runtime", "weft_wait.go")
	require.NoError(t, os.Remove(lost))
	_, err = tools.view(cache, forRun)
	require.NoError(t, err)
	require.FileExists(t, lost)
}
