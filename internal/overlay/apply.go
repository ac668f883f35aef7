package overlay

import (
	"bytes"
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/printer"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// An edit changes one place in one declaration of the standard library. It adds and removes no line, so tracebacks stay right.
type edit struct {
	file string // from GOROOT/src
	name string // of a function, a type, or a method as in timer.modify
	kind editKind
	find string // a statement or an expression, as gofmt would print it
	text string
}

type editKind uint8

const (
	kindPrelude editKind = iota
	kindReplace
	kindBefore
	kindCall
	kindField
)

// in takes a file with no folder to be in package runtime.
func in(file, name string) edit {
	if !strings.Contains(file, "/") {
		file = "runtime/" + file
	}
	return edit{file: file, name: name}
}

func (e edit) with(kind editKind, find, text string) edit {
	e.kind, e.find, e.text = kind, find, text
	return e
}

// prelude makes a statement the function's first.
func (e edit) prelude(statement string) edit { return e.with(kindPrelude, "", statement) }

// replace needs find to be in the function exactly once, as do before and call.
func (e edit) replace(find, text string) edit { return e.with(kindReplace, find, text) }

// before adds a statement ahead of the one that is or contains find.
func (e edit) before(find, statement string) edit { return e.with(kindBefore, find, statement) }

// call replaces what comes before the first argument, in the call that begins with find.
func (e edit) call(find, text string) edit { return e.with(kindCall, find, text) }

// field adds a last field to a struct.
func (e edit) field(declaration string) edit { return e.with(kindField, "", declaration) }

// A splice is an edit that has found its place.
type splice struct {
	from, to token.Pos
	text     string
}

// apply returns the source of a file, with some edits made.
func apply(path string, source []byte, edits []edit) ([]byte, error) {
	files := token.NewFileSet()
	// The command may have been built with an older Go than the source's. The parser goes on past what it does not know, and an edit
	// that is lost in that way is refused below.
	file, _ := parser.ParseFile(files, path, source, parser.SkipObjectResolution|parser.AllErrors)
	var splices []splice
	for _, e := range edits {
		s, err := e.locate(file)
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w", path, e.name, err)
		}
		splices = append(splices, s)
	}
	slices.SortStableFunc(splices, func(a, b splice) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to)) })

	var out bytes.Buffer
	done, offset := 0, files.File(file.Pos()).Offset
	for _, s := range splices {
		if offset(s.from) < done || bytes.ContainsRune(source[offset(s.from):offset(s.to)], '\n') {
			return nil, fmt.Errorf("%s: what is to be replaced overlaps another edit, or a line's end", files.Position(s.from))
		}
		out.Write(source[done:offset(s.from)])
		out.WriteString(s.text)
		done = offset(s.to)
	}
	return append(out.Bytes(), source[done:]...), nil
}

func (e edit) locate(file *ast.File) (splice, error) {
	var found []splice
	ast.PreorderStack(file, nil, func(n ast.Node, outer []ast.Node) bool {
		switch n := n.(type) {
		case *ast.FuncDecl:
			if nameOf(n) == e.name && n.Body != nil && e.kind == kindPrelude {
				found = append(found, splice{n.Body.Lbrace + 1, n.Body.Lbrace + 1, " " + e.text + ";"})
			}
			return nameOf(n) == e.name
		case *ast.GenDecl:
			return len(outer) > 1 || e.kind == kindField
		case *ast.TypeSpec:
			if s, ok := n.Type.(*ast.StructType); ok && n.Name.Name == e.name && e.kind == kindField {
				found = append(found, splice{s.Fields.Closing, s.Fields.Closing, e.text + " "})
			}
		case *ast.ExprStmt: // it would be found twice
		case ast.Stmt, ast.Expr:
			if s, ok := e.match(n, outer); ok {
				found = append(found, s)
			}
		}
		return true
	})
	if len(found) != 1 {
		return splice{}, fmt.Errorf("%s is there %d times, and not once", cmp.Or(e.find, "its declaration"), len(found))
	}
	return found[0], nil
}

func nameOf(fn *ast.FuncDecl) string {
	if fn.Recv == nil {
		return fn.Name.Name
	}
	return strings.TrimPrefix(types.ExprString(fn.Recv.List[0].Type), "*") + "." + fn.Name.Name
}

// match tries an edit at a statement or an expression.
func (e edit) match(n ast.Node, outer []ast.Node) (splice, bool) {
	if _, isBlock := n.(*ast.BlockStmt); isBlock || e.find == "" {
		return splice{}, false
	}
	var text strings.Builder
	_ = printer.Fprint(&text, token.NewFileSet(), n) // a Builder does not fail
	switch call, isCall := n.(*ast.CallExpr); {
	case e.kind == kindCall && isCall && strings.HasPrefix(text.String(), e.find):
		return splice{call.Pos(), call.Lparen + 1, e.text}, true
	case e.kind == kindCall || text.String() != e.find:
		return splice{}, false
	case e.kind == kindReplace:
		return splice{n.Pos(), n.End(), e.text}, true
	}
	for _, parent := range slices.Backward(outer) {
		switch parent.(type) {
		case *ast.BlockStmt, *ast.CaseClause, *ast.CommClause:
			return splice{n.Pos(), n.Pos(), e.text + "; "}, true
		}
		n = parent
	}
	return splice{}, false
}
