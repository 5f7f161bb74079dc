//go:build linux

package rig

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pppq/pppd/control"
)

// Home is a set of folders that stand in for the machine's own.
type Home struct {
	t testing.TB
	// Etc is PPPQ_ETC and HOME; Run is PPPQ_RUN.
	Etc, Run string
}

// NewHome makes empty folders.
func NewHome(t testing.TB) *Home {
	t.Helper()
	dir := TempDir(t)
	h := &Home{t: t, Etc: filepath.Join(dir, "etc"), Run: filepath.Join(dir, "run")}
	Must(t, os.Mkdir(h.Etc, 0o755))
	Must(t, os.Mkdir(h.Run, 0o755))
	return h
}

// Env returns the environment of a program that lives in h.
func (h *Home) Env() []string {
	return []string{"PATH=" + os.Getenv("PATH"), "HOME=" + h.Etc, "PPPQ_ETC=" + h.Etc, "PPPQ_RUN=" + h.Run, "GORACE=atexit_sleep_ms=0"}
}

// Command prepares "pppqd" or "pppq" to run in h.
func (h *Home) Command(program string, args ...string) *exec.Cmd {
	h.t.Helper()
	cmd := exec.Command(Program(h.t, program), args...)
	cmd.Env = h.Env()
	return cmd
}

// Script writes a shell script, such as a hook, into Etc.
func (h *Home) Script(name, body string) {
	h.t.Helper()
	// Not os.WriteFile: a parallel test's fork could hold the file open for
	// writing, and running it would then fail with ETXTBSY.
	cmd := exec.Command("install", "-D", "-m", "755", "/dev/stdin", filepath.Join(h.Etc, name))
	cmd.Stdin = strings.NewReader("#!/bin/sh\n" + body + "\n")
	Must(h.t, cmd.Run())
}

// Daemon is a running pppqd.
type Daemon struct {
	*Process
	Home *Home
	Net  *Namespace
}

// StartDaemon runs pppqd in the foreground with the words of options, in a
// home of its own.
func StartDaemon(t testing.TB, ns *Namespace, name, options string) *Daemon {
	t.Helper()
	return NewHome(t).StartDaemon(ns, name, options)
}

// StartDaemon runs pppqd in the foreground with the words of options.
func (h *Home) StartDaemon(ns *Namespace, name, options string) *Daemon {
	h.t.Helper()
	cmd := h.Command("pppqd", strings.Fields(options+" nodetach")...)
	return &Daemon{Process: Start(h.t, ns, name, cmd), Home: h, Net: ns}
}

// Status returns the daemon's entry in `pppq status --json`, or the zero
// Status if it has none.
func (d *Daemon) Status() control.Status {
	d.t.Helper()
	var stderr strings.Builder
	cmd := d.Home.Command("pppq", "status", "--json")
	cmd.Stderr = &stderr
	out, runErr := cmd.Output()
	var links []control.Status
	if err := json.Unmarshal(out, &links); err != nil {
		d.t.Fatalf("pppq status --json (%v): %v\n%s%s", runErr, err, out, &stderr)
	}
	for _, link := range links {
		if link.PID == d.PID() {
			return link
		}
	}
	return control.Status{}
}

// AwaitStatus returns the first status for which done holds.
func (d *Daemon) AwaitStatus(what string, done func(control.Status) bool) (s control.Status) {
	d.t.Helper()
	d.Await(what, func() bool { s = d.Status(); return done(s) })
	return s
}

// AwaitUp waits until the kernel routes the peer's address over the link.
func (d *Daemon) AwaitUp() control.Status {
	d.t.Helper()
	return d.AwaitStatus("IP to come up", func(s control.Status) bool {
		return s.Phase == control.PhaseNetwork && s.Local != nil && s.Remote != nil &&
			strings.Contains(d.Net.IP("route show "+s.Remote.String()), "dev "+s.Interface+" ")
	})
}

// AwaitQuality waits for a verdict.
func (d *Daemon) AwaitQuality(want control.Quality) control.Status {
	d.t.Helper()
	return d.AwaitStatus("quality to be "+string(want), func(s control.Status) bool { return s.Quality == want })
}
