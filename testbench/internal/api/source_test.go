//go:build linux

package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"pppq/testbench/internal/rig"
)

const root = "../../.."

var (
	fileSet = token.NewFileSet()
	parsed  = map[string]*ast.File{}
)

// A source is a package, with its syntax and types.
type source struct {
	ImportPath, Dir string
	Standard        bool
	GoFiles         []string
	ImportMap       map[string]string

	files []*ast.File
	types *types.Package
	info  types.Info
}

// A program is packages by their import paths.
type program map[string]*source

type importer func(path string) (*types.Package, error)

func (f importer) Import(path string) (*types.Package, error) { return f(path) }

func isOurs(path string) bool { return strings.HasPrefix(path, "pppq/") }

// load type-checks packages, and all that they import, for a target such as
// linux/mips. That takes a small part of the time that compiling them would.
// It skips the functions' bodies in the packages that deep does not choose.
func load(target string, deep func(*source) bool, patterns ...string) (program, error) {
	system, arch, _ := strings.Cut(target, "/")
	list := exec.Command("go", append([]string{"list", "-buildvcs=false", "-deps", "-json=ImportPath,Dir,Standard,GoFiles,ImportMap"}, patterns...)...)
	list.Dir, list.Env, list.Stderr = root, append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	all := program{}
	// Each package comes after those that it imports.
	for packages := json.NewDecoder(bytes.NewReader(out)); packages.More(); {
		s := new(source)
		if err := errors.Join(packages.Decode(s), s.parse()); err != nil {
			return nil, err
		}
		if err := all.add(s, arch, deep(s)); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (s *source) parse() (err error) {
	for _, name := range s.GoFiles {
		path := filepath.Join(s.Dir, name)
		if parsed[path] == nil {
			if parsed[path], err = parser.ParseFile(fileSet, path, nil, parser.SkipObjectResolution); err != nil {
				return err
			}
		}
		s.files = append(s.files, parsed[path])
	}
	return nil
}

func (all program) add(s *source, arch string, deep bool) (err error) {
	config := types.Config{IgnoreFuncBodies: !deep, Sizes: types.SizesFor("gc", arch)}
	config.Importer = importer(func(path string) (*types.Package, error) {
		if vendored, ok := s.ImportMap[path]; ok {
			path = vendored
		}
		if path == "unsafe" {
			return types.Unsafe, nil
		}
		return all[path].types, nil
	})
	if isOurs(s.ImportPath) {
		s.info = types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Instances: map[*ast.Ident]types.Instance{}}
	}
	all[s.ImportPath] = s
	if s.ImportPath != "unsafe" {
		s.types, err = config.Check(s.ImportPath, fileSet, s.files, &s.info)
	}
	return err
}

// This finds a constant too large for 32 bits, or a call that a system lacks.
func TestEveryTargetPassesTheTypeCheck(t *testing.T) {
	if os.Getenv("PPPQ_TEST_LONG") != "1" || testing.Short() {
		t.Skip("slow; set PPPQ_TEST_LONG=1, without -short")
	}
	script, err := os.ReadFile(root + "/packaging/build")
	rig.Must(t, err)
	targets := regexp.MustCompile(`(?m)^\w+-\w+ +(\w+/\w+)`).FindAllSubmatch(script, -1)
	if len(targets) < 9 {
		t.Fatalf("found only %d targets in packaging/build", len(targets))
	}
	for _, target := range targets {
		if _, err := load(string(target[1]), func(s *source) bool { return !s.Standard }, "./cmd/..."); err != nil {
			t.Errorf("%s: %v", target[1], err)
		}
	}
}
