//go:build linux

package rig

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

var programDir string

// Program returns the path of "pppqd" or "pppq". They are built once, from this
// checkout, and with the race detector if the tests have it.
func Program(t testing.TB, name string) string {
	t.Helper()
	Must(t, buildOnce())
	return filepath.Join(programDir, name)
}

var buildOnce = sync.OnceValue(func() error {
	gomod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return fmt.Errorf("find the module: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(gomod)))
	if err := statSources(root); err != nil {
		return err
	}
	if programDir, err = os.MkdirTemp("", "pppq-bin"); err != nil {
		return err
	}
	args, cgo := []string{"build", "-buildvcs=false", "-o", programDir}, "0"
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args, cgo = append(args, "-race"), "1"
	}
	cmd := exec.Command("go", append(args, "./cmd/pppqd", "./cmd/pppq")...)
	cmd.Dir, cmd.Env = root, append(os.Environ(), "CGO_ENABLED="+cgo)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build the programs: %w\n%s", err, out)
	}
	return os.Chmod(programDir, 0o755)
})

// statSources shows the programs' sources to go test, which would otherwise
// reuse a cached result after they had changed.
func statSources(root string) error {
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case d.Name() == ".git" && d.IsDir():
			return fs.SkipDir
		case strings.HasSuffix(path, ".go"):
			_, err = os.Stat(path)
		}
		return err
	})
}

func removePrograms() {
	if programDir != "" {
		os.RemoveAll(programDir)
	}
}
