package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"strings"
	"testing"
)

func TestEveryNameThatAnImporterCanUseIsListed(t *testing.T) {
	const source = `package p
		const Constant, constant = 1, 2
		var Variable struct{ Field, field int }
		type Struct struct { Next *Struct; embedded; private unreachable }
		func (*Struct) Method() map[string][]result { return nil }
		func (Struct) method() {}
		type embedded struct{ Promoted int }
		type result struct{ Field error }
		type unreachable struct{ Field int }
		type Interface interface{ Method(); method() }
		type Alias = generic[argument]
		type generic[T any] struct{ Value T }
		type argument struct{ Field int }`
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", source, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := new(types.Config).Check(module+"/p", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	want := strings.Fields(`p.Alias p.Constant p.Interface p.Interface.Method p.Struct p.Struct.Method p.Struct.Next
		p.Variable p.Variable.Field p.argument p.argument.Field p.embedded p.embedded.Promoted
		p.generic p.generic.Value p.result p.result.Field`)
	if got := exportedNames([]*types.Package{pkg}); !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}
