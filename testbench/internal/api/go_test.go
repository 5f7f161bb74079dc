//go:build linux

package api

import (
	"cmp"
	"go/ast"
	"go/parser"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pppq/testbench/internal/rig"
)

func isPublic(p *types.Package) bool {
	return isOurs(p.Path()) && p.Name() != "main" && !strings.Contains(p.Path(), "/internal/")
}

// goRecorder states what an outside program can use of our packages.
type goRecorder struct {
	facts
	// names has the public alias of each private type that has one.
	names     map[*types.TypeName]string
	described map[*types.TypeName]bool
}

func goFacts(all program) facts {
	r := goRecorder{facts{}, map[*types.TypeName]string{}, map[*types.TypeName]bool{}}
	var exported []types.Object
	for _, s := range all {
		if s.types == nil || !isPublic(s.types) {
			continue
		}
		for _, name := range s.types.Scope().Names() {
			if o := s.types.Scope().Lookup(name); o.Exported() {
				exported = append(exported, o)
			}
		}
	}
	slices.SortFunc(exported, func(a, b types.Object) int { return cmp.Compare(qualified(a), qualified(b)) })
	for _, o := range exported {
		if name, ok := o.(*types.TypeName); ok && name.IsAlias() {
			if named, ok := types.Unalias(o.Type()).(*types.Named); ok && isPrivate(named.Obj()) {
				r.names[named.Obj()] = qualified(o)
			}
		}
	}
	for _, o := range exported {
		switch o := o.(type) {
		case *types.Const:
			r.addf("%s const %s = %s", qualified(o), r.spell(o.Type()), o.Val().ExactString())
		case *types.Var:
			r.addf("%s var %s", qualified(o), r.spell(o.Type()))
		case *types.Func:
			r.addf("%s %s", qualified(o), r.spell(o.Type()))
		case *types.TypeName:
			if target := r.spell(o.Type()); o.IsAlias() && target != qualified(o) {
				r.addf("%s type = %s", qualified(o), target)
			} else if named, ok := types.Unalias(o.Type()).(*types.Named); ok {
				r.describe(named.Origin(), qualified(o))
			}
		}
	}
	return r.facts
}

func isPrivate(o types.Object) bool {
	return o.Pkg() != nil && isOurs(o.Pkg().Path()) && (!isPublic(o.Pkg()) || !o.Exported())
}

func qualified(o types.Object) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	return strings.TrimPrefix(o.Pkg().Path(), "pppq/") + "." + o.Name()
}

// spell writes a type without the names of parameters, which callers do not
// see. A private type that callers can reach is described as well.
func (r goRecorder) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		name := cmp.Or(r.names[t.Obj()], qualified(t.Obj()))
		if isPrivate(t.Obj()) {
			r.describe(t.Origin(), name)
		}
		var args []string
		for arg := range t.TypeArgs().Types() {
			args = append(args, r.spell(arg))
		}
		return name + bracketed(args)
	case *types.Pointer:
		return "*" + r.spell(t.Elem())
	case *types.Map:
		return "map[" + r.spell(t.Key()) + "]" + r.spell(t.Elem())
	case interface{ Elem() types.Type }: // a slice, an array or a channel
		return strings.TrimSuffix(t.(types.Type).String(), t.Elem().String()) + r.spell(t.Elem())
	case *types.Signature:
		text := "func" + r.parameters(t.TypeParams()) + "(" + r.tuple(t.Params(), t.Variadic()) + ")"
		if t.Results().Len() > 1 {
			return text + " (" + r.tuple(t.Results(), false) + ")"
		}
		return strings.TrimSpace(text + " " + r.tuple(t.Results(), false))
	case *types.Interface:
		if !t.IsMethodSet() {
			return t.String()
		}
		// All in one line, as a further method breaks those who implement it.
		var methods []string
		for m := range t.Methods() {
			methods = append(methods, m.Name()+strings.TrimPrefix(r.spell(m.Type()), "func"))
		}
		slices.Sort(methods)
		return "interface{" + strings.Join(methods, "; ") + "}"
	default:
		return t.String()
	}
}

func bracketed(items []string) string {
	if len(items) == 0 {
		return ""
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func (r goRecorder) parameters(list *types.TypeParamList) string {
	var items []string
	for p := range list.TypeParams() {
		items = append(items, p.String()+" "+r.spell(p.Constraint()))
	}
	return bracketed(items)
}

func (r goRecorder) tuple(t *types.Tuple, variadic bool) string {
	var items []string
	for v := range t.Variables() {
		items = append(items, r.spell(v.Type()))
	}
	if last := len(items) - 1; variadic {
		items[last] = "..." + strings.TrimPrefix(items[last], "[]")
	}
	return strings.Join(items, ", ")
}

func (r goRecorder) describe(t *types.Named, name string) {
	if r.described[t.Obj()] {
		return
	}
	r.described[t.Obj()] = true
	kind := "type" + r.parameters(t.TypeParams())
	if s, ok := t.Underlying().(*types.Struct); ok {
		r.addf("%s %s struct", name, kind)
		r.fields(s, name)
		// Only of a struct with nothing hidden may callers count on that.
		if types.Comparable(t) && !slices.ContainsFunc(slices.Collect(s.Fields()), func(f *types.Var) bool { return !f.Exported() }) {
			r.addf("%s is comparable", name)
		}
	} else {
		r.addf("%s %s %s", name, kind, r.spell(t.Underlying()))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if !m.Obj().Exported() {
			continue
		}
		receiver := "pointer method"
		if onValue.Lookup(nil, m.Obj().Name()) != nil {
			receiver = "method"
		}
		r.addf("%s.%s %s%s", name, m.Obj().Name(), receiver, strings.TrimPrefix(r.spell(m.Type()), "func"))
	}
}

func (r goRecorder) fields(s *types.Struct, name string) {
	for i := range s.NumFields() {
		f := s.Field(i)
		if inner, ok := pointee(f.Type()).Underlying().(*types.Struct); ok && f.Embedded() && !f.Exported() {
			r.fields(inner, name)
		}
		if !f.Exported() {
			continue
		}
		r.addf("%s.%s field %s", name, f.Name(), r.spell(f.Type()))
		if f.Embedded() {
			r.addf("%s.%s is embedded", name, f.Name())
		}
		if tag := s.Tag(i); tag != "" {
			r.addf("%s.%s tag %s", name, f.Name(), tag)
		}
	}
}

func pointee(t types.Type) types.Type {
	if p, ok := t.Underlying().(*types.Pointer); ok {
		return p.Elem()
	}
	return t
}

func TestBreaksAreToldFromAdditions(t *testing.T) {
	const released = `package p
		const C = 1
		var V []int
		func F(a int, b ...string) hidden
		type I interface{ M() }
		type S struct{ A int "json:\"a\"" }
		func (S) Get() int
		type hidden struct{ inner }
		type inner struct{ H bool }`
	factsOf := func(text string) facts {
		file, err := parser.ParseFile(fileSet, "p.go", text, 0)
		rig.Must(t, err)
		all := program{}
		rig.Must(t, all.add(&source{ImportPath: "pppq/p", files: []*ast.File{file}}, "amd64", false))
		return goFacts(all)
	}
	for _, change := range []struct {
		old, new string
		breaks   bool
	}{
		{"C = 1", "C = 2", true},
		{"C = 1", "C int = 1", true},
		{"var V", "var v", true},
		{"V []int", "V [2]int", true},
		{"a int", "a int64", true},
		{"...string", "[]string", true},
		{"M()", "M(); N()", true},
		{"M()", "M(); n()", true},
		{`\"a\"`, `\"b\"`, true},
		{"A int", "B []int; A int", true}, // == no longer compiles
		{"(S) Get", "(*S) Get", true},
		{"H bool", "H int", true},
		{"a int", "renamed int", false},
		{"A int", "B int; A int", false},
		{"func (S)", "func (S) Set(int); func (S)", false},
		{"const C", "const D = 2; const C", false},
	} {
		path := filepath.Join(t.TempDir(), "record")
		rig.Must(t, factsOf(released).check(path, true))
		if err := factsOf(strings.Replace(released, change.old, change.new, 1)).check(path, true); (err != nil) != change.breaks {
			t.Errorf("%+v: %v", change, err)
		}
	}
}
