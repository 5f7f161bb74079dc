//go:build linux

package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// ReleaseDaemon builds pppqd as it is shipped, static and stripped, for amd64.
// It returns the file's path and size.
func ReleaseDaemon(t testing.TB) (path string, size int64) {
	t.Helper()
	Program(t, "pppqd") // shows the sources to go test's cache
	path = filepath.Join(TempDir(t), "pppqd")
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "pppq/cmd/pppqd")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH=amd64")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("build pppqd: %v\n%s", err, out)
	}
	info, err := os.Stat(path)
	Must(t, err)
	return path, info.Size()
}
