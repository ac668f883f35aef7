package overlay

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// The functions of sync/atomic have no bodies to edit, and the compiler knows them by name and makes each call one instruction. So they are
// declared anew, as a step and then a call of the old symbol, and the compiler is told not to know them outside the standard library.
// The go test of 1.27 matches no package to "std", and so tells it that everywhere, which only costs time.

const noIntrinsics = "-d=ssa/intrinsics/off"

// wrapper takes a function's name, signature, operation, directives and call.
const wrapper = `
//go:linkname %[1]s sync/atomic.weft%[1]s
//go:nosplit
func %[1]s%[2]s { weftStep("atomic.%[3]s", unsafe.Pointer(addr)); %[5]s }

//go:linkname raw%[1]s sync/atomic.%[1]s
%[4]sfunc raw%[1]s%[2]s
`

var atomicName = regexp.MustCompile(`^(Load|Store|Swap|CompareAndSwap|Add|And|Or)(Int|Uint|Pointer)`)

// stepAtomics adds those declarations to files.
func (t *toolchain) stepAtomics(files tree) error {
	text := []byte("package atomic\n\nimport \"unsafe\"\n\n//go:linkname weftStep runtime.weftStep\n//go:noescape\nfunc weftStep(string, unsafe.Pointer)\n")
	for _, name := range []string{"sync/atomic/doc_64.go", "sync/atomic/doc.go"} {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(t.GOROOT, "src", name), nil, parser.ParseComments)
		if err != nil {
			return err
		}
		for _, declaration := range file.Decls {
			if fn, ok := declaration.(*ast.FuncDecl); ok && (fn.Body != nil || !atomicName.MatchString(fn.Name.Name)) {
				return fmt.Errorf("cannot edit the standard library of %s: %s: %s is not an operation that weft knows", t.GOVERSION, name, fn.Name)
			} else if ok {
				text = append(text, wrap(fn)...)
			}
		}
	}
	files["sync/atomic/doc.go"], files["sync/atomic/doc_64.go"] = text, []byte("package atomic\n")
	return nil
}

func wrap(fn *ast.FuncDecl) string {
	var arguments []string
	for _, field := range fn.Type.Params.List {
		for _, name := range field.Names {
			arguments = append(arguments, name.Name)
		}
	}
	call, directives := "raw"+fn.Name.Name+"("+strings.Join(arguments, ", ")+")", ""
	if fn.Type.Results != nil {
		call = "return " + call
	}
	if slices.ContainsFunc(fn.Doc.List, func(c *ast.Comment) bool { return c.Text == "//go:noescape" }) {
		directives = "//go:noescape\n"
	}
	signature := strings.TrimPrefix(types.ExprString(fn.Type), "func")
	return fmt.Sprintf(wrapper, fn.Name, signature, atomicName.FindStringSubmatch(fn.Name.Name)[1], directives, call)
}

// compilerFlags returns the -gcflags for a build, given the user's flags. For each package go takes the last that matches it.
func compilerFlags(given []string) []string {
	forAll, forNamed := "", ""
	var others []string
	for _, flag := range given {
		value, ok := strings.CutPrefix("-"+strings.TrimLeft(flag, "-"), "-gcflags=")
		switch pattern, flags, _ := strings.Cut(value, "="); {
		case !ok:
		case value == "" || value[0] == '-':
			forNamed = value
		case pattern == "all":
			forAll, forNamed, others = flags, "", nil
		case pattern != "std":
			others = append(others, "-gcflags="+value+" "+noIntrinsics)
		}
	}
	stepped := strings.TrimSpace(forAll + " " + noIntrinsics)
	return append([]string{"-gcflags=all=" + stepped, "-gcflags=std=" + forAll, "-gcflags=sync/atomic=" + stepped,
		"-gcflags=" + strings.TrimSpace(cmp.Or(forNamed, forAll)+" "+noIntrinsics)}, others...)
}
