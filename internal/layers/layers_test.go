// Package layers holds the project to the order of packages in docs/architecture.md.
package layers

import (
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
)

const module = "github.com/weft/weft"

// documentedRows returns the row of each name in the first column of the table of packages.
func documentedRows(t *testing.T) map[string]int {
	text, err := os.ReadFile("../../docs/architecture.md")
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(text), "\n## Packages\n")
	section, _, _ = strings.Cut(section, "\n## ")
	rows := map[string]int{}
	for row, line := range strings.Split(section, "\n") {
		if cells := strings.Split(line, "|"); len(cells) > 2 {
			for _, name := range regexp.MustCompile("`(.+?)`").FindAllStringSubmatch(cells[1], -1) {
				rows[name[1]] = row
			}
		}
	}
	return rows
}

func TestImportsPointDownTheList(t *testing.T) {
	for _, arch := range []string{"amd64", "arm64"} {
		t.Run(arch, func(t *testing.T) { checkImports(t, arch) })
	}
}

func checkImports(t *testing.T, arch string) {
	list := rig.Go(t, "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"/...")
	list.Env, list.Stderr = append(os.Environ(), "GOARCH="+arch), os.Stderr
	packages, err := list.Output()
	require.NoError(t, err)

	rows, used := documentedRows(t), map[string]bool{}
	// A name that ends in a slash stands for a whole folder, whose packages may import each other.
	nameOf := func(importPath string) string {
		name := path.Clean("." + strings.TrimPrefix(importPath, module))
		for folder := name; folder != "."; folder = path.Dir(folder) {
			if _, ok := rows[folder+"/"]; ok {
				name = folder + "/"
			}
		}
		require.Contains(t, rows, name, "a package is missing from the table")
		used[name] = true
		return name
	}
	for line := range strings.Lines(string(packages)) {
		paths := strings.Fields(line)
		from := nameOf(paths[0])
		for _, imported := range paths[1:] {
			if strings.HasPrefix(imported, module) {
				to := nameOf(imported)
				require.True(t, to == from || rows[to] > rows[from], "%s imports %s, which is not below it", from, to)
			}
		}
	}
	for name := range rows {
		require.True(t, used[name], "the table lists %s, which does not exist", name)
	}
}
