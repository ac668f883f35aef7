package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// GoKer's blocking kernels are real bugs, cut down. The toolchain has them, and a list of where each leaves a goroutine, to test its
// profile of leaks.

// noProfile stands in for runtime/pprof.
const noProfile = `package pprof
type Profile struct{}
func Lookup(string) *Profile { return nil }
func (*Profile) WriteTo(any, int) error { return nil }
`

var (
	withKernels  = flag.Bool("kernels", false, "search GoKer's kernels")
	foundBy      = regexp.MustCompile(`Found by schedule (\d\d?|100)\.`)
	preemptions  = regexp.MustCompile(`with \d+ preemption`)
	registration = regexp.MustCompile(`register\("(\w+)", (\w+)\)`)
	documented   = regexp.MustCompile(`Test\((?:testCase\{name: )?"(\w+)"\}?,((?:\s*(?://.*|` + "`.*`" + `,?))*)`)
	blocked      = regexp.MustCompile(`waits in ([^,\n]+).*\n(?:.*(?:at .* in (.*)|\.\.\.)\n)+`)
)

// kernels returns a module with a test for each, and the patterns of their places.
func kernels(t *testing.T) (dir string, places map[string][]string) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	require.NoError(t, err)
	source := filepath.Join(strings.TrimSpace(string(root)), "src", "runtime")
	files := map[string]string{"go.mod": "module goker\ngo 1.26\n", "pprof/pprof.go": noProfile}
	tests, places := "package main\nimport \"testing\"\n", map[string][]string{}
	for name, text := range contents(t, filepath.Join(source, "testdata", "testgoroutineleakprofile", "goker")) {
		if m := registration.FindStringSubmatch(text); m != nil {
			places[m[1]] = nil
			files[strings.TrimSuffix(name, ".go")+"_test.go"] = fmt.Sprintf("%sfunc Test%s(*testing.T) { %s() }\n", tests, m[1], m[2])
		}
		files[name] = strings.Replace(text, `"runtime/pprof"`, `"goker/pprof"`, 1)
	}
	list, err := os.ReadFile(filepath.Join(source, "goroutineleakprofile_test.go"))
	require.NoError(t, err)
	for _, m := range documented.FindAllStringSubmatch(string(list), -1) {
		if _, isKernel := places[m[1]]; isKernel {
			for _, quoted := range regexp.MustCompile("`(.*)`").FindAllStringSubmatch(m[2], -1) {
				places[m[1]] = append(places[m[1]], quoted[1])
			}
		}
	}
	return folder(t, files), places
}

// isAt reports whether a failure has a goroutine at one of some places. Those name its outermost function, and what it waits in.
func isAt(failure string, places []string) bool {
	return slices.ContainsFunc(blocked.FindAllStringSubmatch(failure, -1), func(m []string) bool {
		return slices.ContainsFunc(places, func(place string) bool { return regexp.MustCompile(place).MatchString(m[2] + "() [" + m[1] + "]") })
	})
}

func TestKernelsAreFoundInPlaceAndReplayed(t *testing.T) {
	if !*withKernels {
		t.Skip("it takes over a minute; give -kernels")
	}
	dir, places := kernels(t)
	require.Greater(t, len(places), 60)
	got := search(t, dir)
	var missed []string
	for name := range places {
		if r := got.tests["Test"+name]; r.action != "fail" || !foundBy.MatchString(r.output) || !isAt(r.output, places[name]) {
			missed = append(missed, name)
			t.Logf("%s is not at %q:\n%.1500s", name, places[name], r.output)
		} else {
			require.Regexp(t, `^with [0-2] `, preemptions.FindString(r.output), name)
			require.Regexp(t, replayCommand, r.output) // which is only printed once a new process has replayed it
		}
	}
	t.Logf("found %d of %d; missed %v", len(places)-len(missed), len(places), missed)
	require.LessOrEqual(t, len(missed)*20, len(places))
}
