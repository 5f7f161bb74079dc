//go:build linux

package api

import (
	"cmp"
	"go/ast"
	"go/constant"
	"go/types"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// printers are the toolbox's generic functions that print a document.
var printers = []string{"printJSON", "printResult", "printPTPAnswer"}

// jsonFacts covers the keys, kinds and named values of every JSON document.
func jsonFacts(t *testing.T, all program, commands []string) facts {
	named := func(path, name string) types.Type {
		o := all[path].types.Scope().Lookup(name)
		if o == nil {
			t.Fatalf("%s has no %s; name its successor here", path, name)
		}
		return o.Type()
	}
	// These two commands write their documents themselves.
	const stream = "pppq/cmd/pppq/internal/stream"
	documents := map[string][]types.Type{
		"lqm-log":      {named("pppq/pppd/control", "LogEntry")},
		"pppq stream":  {named(stream, "Report")},
		"pppq analyze": {named(stream, "Report"), named(stream, "Result")},
	}
	// Each command has a file of its name.
	for function, instance := range all["pppq/cmd/pppq"].info.Instances {
		_, passedOn := instance.TypeArgs.At(0).(*types.TypeParam)
		if !passedOn && slices.Contains(printers, function.Name) {
			documents[commandAt(function)] = append(documents[commandAt(function)], instance.TypeArgs.At(0))
		}
	}
	f := facts{}
	for _, name := range append(commands, "lqm-log") {
		before := len(f)
		for _, document := range documents[name] {
			f.addJSON(name+" ", document, nil)
		}
		if len(f) == before {
			t.Errorf("found no document for %s --json", name)
		}
	}
	return f
}

func commandAt(n ast.Node) string {
	file := filepath.Base(fileSet.Position(n.Pos()).Filename)
	return "pppq " + strings.ReplaceAll(strings.TrimSuffix(file, ".go"), "_", " ")
}

// addJSON states what encoding/json makes of t, at a path as jq would give it.
func (f facts) addJSON(path string, t types.Type, within []types.Type) {
	t = pointee(t)
	if slices.Contains(within, t) {
		return
	}
	methods := types.NewMethodSet(types.NewPointer(t))
	if methods.Lookup(nil, "MarshalText") != nil {
		f.addf("%s string", path)
		return
	}
	switch u := t.Underlying().(type) {
	case *types.Struct:
		for i := range u.NumFields() {
			field := u.Field(i)
			key, _, _ := strings.Cut(reflect.StructTag(u.Tag(i)).Get("json"), ",")
			if _, isStruct := pointee(field.Type()).Underlying().(*types.Struct); isStruct && field.Embedded() && key == "" {
				f.addJSON(path, field.Type(), append(within, t))
			} else if field.Exported() && key != "-" {
				f.addJSON(path+"."+cmp.Or(key, field.Name()), field.Type(), append(within, t))
			}
		}
	case *types.Map:
		f.addJSON(path+".*", u.Elem(), within)
	case interface{ Elem() types.Type }:
		if t.Underlying().String() == "[]byte" {
			f.addf("%s base64", path)
		} else {
			f.addJSON(path+"[]", u.Elem(), within)
		}
	case *types.Basic:
		switch {
		case u.Info()&types.IsNumeric != 0:
			f.addf("%s number", path)
		case u.Info()&types.IsString != 0:
			f.addf("%s string", path)
			f.addValues(path, t)
		default:
			f.addf("%s %s", path, u)
		}
	default:
		f.addf("%s any", path)
	}
}

func (f facts) addValues(path string, t types.Type) {
	named, ok := types.Unalias(t).(*types.Named)
	if !ok {
		return
	}
	scope := named.Obj().Pkg().Scope()
	for _, name := range scope.Names() {
		if c, ok := scope.Lookup(name).(*types.Const); ok && types.Identical(c.Type(), t) {
			f.addf("%s can be %q", path, constant.StringVal(c.Val()))
		}
	}
}
