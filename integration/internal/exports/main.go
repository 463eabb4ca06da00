// Command exports prints, sorted, every name of this module that another module can use. Run it at the
// top of the checkout. "make test-exports" compares its output with .ci/exports.txt.
//
// An importer can also use the fields and methods of an internal or unexported type, if an exported
// name leads to that type. So those are printed too.
package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"maps"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
)

const module = "github.com/auditfwd/auditfwd"

func main() {
	log.SetFlags(0)
	packages, err := importablePackages()
	if err != nil {
		log.Fatal(err)
	}
	for _, name := range exportedNames(packages) {
		fmt.Println(name)
	}
}

func importablePackages() ([]*types.Package, error) {
	const format = `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}} {{.Export}}{{end}}`
	list := exec.Command("go", "list", "-export", "-f", format, "./...")
	list.Stderr = os.Stderr
	lines, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	exportFiles := map[string]string{}
	for line := range strings.Lines(string(lines)) {
		importPath, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if !slices.Contains(strings.Split(importPath, "/"), "internal") {
			exportFiles[importPath] = file
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(importPath string) (io.ReadCloser, error) {
		return os.Open(exportFiles[importPath])
	})
	var packages []*types.Package
	for importPath := range exportFiles {
		pkg, err := compiled.Import(importPath)
		if err != nil {
			return nil, err
		}
		packages = append(packages, pkg)
	}
	return packages, nil
}

func exportedNames(packages []*types.Package) []string {
	names := nameSet{}
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				names.add(qualifiedName(object), object.Type())
			}
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// qualifiedName is, for example, "spool/entry.Entry", or "auditfwd.Status" in the top package.
func qualifiedName(object types.Object) string {
	pkg, isBelowTop := strings.CutPrefix(object.Pkg().Path(), module+"/")
	if !isBelowTop {
		pkg = path.Base(module)
	}
	return pkg + "." + object.Name()
}

type nameSet map[string]bool

// add adds a name and all the names that its type leads to.
func (s nameSet) add(name string, t types.Type) {
	if s[name] {
		return
	}
	s[name] = true
	if named, ok := t.(*types.Named); ok && isOurs(named) && qualifiedName(named.Obj()) == name {
		s.addMethods(name, named)
		t = named.Underlying()
	}
	s.follow(name, t)
}

// follow adds the names in t. The members of an unnamed struct or interface are listed under owner.
func (s nameSet) follow(owner string, t types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if isOurs(t) {
			s.add(qualifiedName(t.Obj()), t.Origin())
		}
		for argument := range t.TypeArgs().Types() {
			s.follow(owner, argument)
		}
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() {
				s.add(owner+"."+field.Name(), field.Type())
			} else if field.Embedded() { // its exported fields are promoted
				s.follow(owner, field.Type())
			}
		}
	case *types.Interface:
		s.addMethods(owner, t)
	case *types.Signature:
		s.follow(owner, t.Params())
		s.follow(owner, t.Results())
	case *types.Tuple:
		for variable := range t.Variables() {
			s.follow(owner, variable.Type())
		}
	case *types.Map:
		s.follow(owner, t.Key())
		s.follow(owner, t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		s.follow(owner, t.Elem())
	}
}

// addMethods includes promoted methods, and those with a pointer receiver.
func (s nameSet) addMethods(owner string, t types.Type) {
	if !types.IsInterface(t) {
		t = types.NewPointer(t)
	}
	for method := range types.NewMethodSet(t).Methods() {
		if method.Obj().Exported() {
			s.add(owner+"."+method.Obj().Name(), method.Type())
		}
	}
}

func isOurs(t *types.Named) bool {
	pkg := t.Obj().Pkg() // nil for error
	return pkg != nil && strings.HasPrefix(pkg.Path()+"/", module+"/")
}
