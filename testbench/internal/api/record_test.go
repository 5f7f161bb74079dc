//go:build linux

package api

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pppq/testbench/internal/rig"
)

var update = flag.Bool("update", false, "record what is new")

const preface = "# Each line is a promise: see docs/compatibility.md. Lines are only ever added.\n"

// noEffect marks an option that is only accepted. It may gain an effect later.
const noEffect = " (no effect)"

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// facts are statements about the interface, a line each.
type facts map[string]bool

func (f facts) addf(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// check compares the facts with the record at path, to which it can add.
func (f facts) check(path string, add bool) error {
	text, err := os.ReadFile(path)
	if err != nil && (!add || !errors.Is(err, fs.ErrNotExist)) {
		return err
	}
	unrecorded := maps.Clone(f)
	var broken []string
	for line := range strings.Lines(string(text)) {
		line = strings.TrimSpace(line)
		delete(unrecorded, line)
		if !strings.HasPrefix(line, "#") && !f[line] && !f[strings.TrimSuffix(line, noEffect)] {
			broken = append(broken, line)
		}
	}
	added := ""
	for _, line := range slices.Sorted(maps.Keys(unrecorded)) {
		added += "\n+ " + line
	}
	switch {
	case len(broken) > 0:
		return fmt.Errorf("%s promises what is gone or has changed; put it back:\n- %s%s", path, strings.Join(broken, "\n- "), added)
	case add:
		return os.WriteFile(path, []byte(preface+strings.Join(slices.Sorted(maps.Keys(f)), "\n")+"\n"), 0o644)
	case added != "":
		return fmt.Errorf("%s lacks these; to promise them for good, run go test ./testbench/internal/api -update%s", path, added)
	}
	return nil
}

func TestInterfaceIsAsRecorded(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	all, err := load("linux/amd64", func(s *source) bool { return isOurs(s.ImportPath) }, "./...")
	rig.Must(t, err)
	commands, withJSON := commandFacts(t, all)
	for name, f := range map[string]facts{"go.txt": goFacts(all), "commands.txt": commands, "json.txt": jsonFacts(t, all, withJSON)} {
		if err := f.check(filepath.Join("testdata", name), *update); err != nil {
			t.Error(err)
		}
	}
}

func TestUpdateOnlyAdds(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record")
	for i, step := range []struct {
		now       facts
		add, pass bool
	}{
		{facts{"a": true}, false, false},
		{facts{"a": true}, true, true},
		{facts{"a": true, "b" + noEffect: true}, false, false},
		{facts{"a": true, "b" + noEffect: true}, true, true},
		{facts{"a": true, "b": true}, true, true},
		{facts{"a": true, "b" + noEffect: true}, true, false},
		{facts{"b": true}, false, false},
		{facts{"b": true}, true, false},
		{facts{"a": true, "b": true}, false, true},
	} {
		if err := step.now.check(path, step.add); (err == nil) != step.pass {
			t.Errorf("step %d, %+v: %v", i, step, err)
		}
	}
}
