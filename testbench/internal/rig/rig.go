//go:build linux

// Package rig sets up end-to-end tests: the built programs, network
// namespaces, simulated lines between ptys, and Linux guests. All that it makes
// belongs to one test and goes when that test ends. A helper that cannot do its
// job fails the test, and a failed test prints the log of each of its processes.
//
//	func TestCutIsBad(t *testing.T) {
//		t.Parallel()
//		cable := rig.NewCable(t, line.Settings{Baud: 115200})
//		const options = " 115200 noauth local lqr-period 0.5 "
//		a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+options+"192.0.2.1:192.0.2.2")
//		rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+options+"noipdefault")
//		a.AwaitQuality(control.QualityGood)
//		cable.Set(line.Settings{Baud: 115200, Cut: true})
//		a.AwaitQuality(control.QualityBad)
//	}
//
// Wait for events, and assert no durations: test timing in virtual time, in the
// package concerned. Begin the name with TestGuest if the test boots a guest, so
// that -skip '^TestGuest' leaves it out. With -v, the logs are always printed.
package rig

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"
)

// Patience bounds each wait for an event. It only turns a hang into a failure
// with logs, and so is far longer than any event takes on a loaded machine.
const Patience = 2 * time.Minute

const pollInterval = 50 * time.Millisecond

// Main runs a package's tests from its TestMain, and removes the programs that
// they built.
func Main(m *testing.M) int {
	// These tests mostly wait, so run more at once than there are processors.
	// The command line, parsed later, still wins.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	// Debian leaves ip and pppd out of an ordinary user's path.
	os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")
	defer removePrograms()
	return m.Run()
}

// Lack skips the test for want of something, or fails it if PPPQ_TEST_ALL=1.
func Lack(t testing.TB, format string, args ...any) {
	t.Helper()
	why := "needs " + fmt.Sprintf(format, args...)
	if os.Getenv("PPPQ_TEST_ALL") == "1" {
		t.Fatal(why + ", and PPPQ_TEST_ALL=1 allows no skipping")
	}
	t.Skip(why)
}

// NeedProgram calls Lack unless name, from the given Debian package, is installed.
func NeedProgram(t testing.TB, name, debianPackage string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		Lack(t, "%s (Debian package %s)", name, debianPackage)
	}
}

// Eventually polls done until it holds.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(pollInterval) {
		if time.Since(start) > Patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// TempDir is t.TempDir with a path that is short enough for a Unix socket, and
// that other users may pass through.
func TempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "pppq")
	Must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	Must(t, os.Chmod(dir, 0o755))
	return dir
}
