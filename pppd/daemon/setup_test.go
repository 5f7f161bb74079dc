//go:build linux

package daemon

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// roleVariable tells the test binary what it was started again for.
const roleVariable = "PPPQ_TEST_ROLE"

// TestMain moves the tests into a network namespace of their own, if it may.
func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "daemon":
		Main(testPlugin())
	case "":
		cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), roleVariable+"=isolated"), os.Stdout, os.Stderr
		cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		if cmd.Start() == nil {
			_ = cmd.Wait()
			os.Exit(cmd.ProcessState.ExitCode())
		}
	}
	os.Exit(m.Run())
}

func needKernel(t *testing.T) {
	t.Helper()
	_, noIP := exec.LookPath("ip")
	_, noTUN := os.Stat("/dev/net/tun")
	if os.Getenv(roleVariable) == "isolated" && errors.Join(noIP, noTUN) == nil {
		return
	}
	const reason = "needs root, /dev/net/tun and iproute2"
	if os.Getenv("PPPQ_TEST_ALL") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ip runs ip(8), and returns its output with single spaces.
func ip(t *testing.T, args string) string {
	t.Helper()
	out, err := exec.Command("ip", strings.Fields(args)...).CombinedOutput()
	if err != nil {
		t.Fatalf("ip %s: %v: %s", args, err, out)
	}
	return strings.Join(strings.Fields(string(out)), " ")
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// An etc is a folder that stands in for /etc/ppp.
type etc string

func (e etc) path(name string) string { return filepath.Join(string(e), name) }

// hook writes a script that appends a line to the file "calls".
func (e etc) hook(t *testing.T, name, line string) {
	t.Helper()
	e.script(t, name, fmt.Sprintf("echo \"%s %s\" >>'%s'", name, line, e.path("calls")))
}

func (e etc) script(t *testing.T, name, body string) {
	t.Helper()
	// A child forked meanwhile would hold the file open, and so make it "busy".
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	must(t, os.WriteFile(e.path(name), []byte("#!/bin/sh\n"+body+"\n"), 0o700))
}

func (e etc) read(name string) string {
	text, _ := os.ReadFile(e.path(name))
	return string(text)
}

func (e etc) await(t *testing.T, name, want string) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("%s holds:\n%s", name, e.read(name))
		}
	}()
	eventually(t, fmt.Sprintf("%q in %s", want, name), func() bool { return strings.Contains(e.read(name), want) })
}
