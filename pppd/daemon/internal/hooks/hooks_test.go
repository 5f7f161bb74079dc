//go:build linux

package hooks

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"
)

func shell(script string, args ...string) Hook {
	return Hook{Path: "/bin/sh", Args: append([]string{"-c", script, "sh"}, args...)}
}

func messages(h *test.Hook) (all string) {
	for _, e := range h.AllEntries() {
		all += e.Message + "\n"
	}
	return all
}

func TestOrderArgumentsAndEnvironment(t *testing.T) {
	t.Setenv("LEAK", "leaked")
	out := filepath.Join(t.TempDir(), "out")
	log, _ := test.NewNullLogger()
	r := NewRunner(log, time.Hour)
	r.Run(IPv4, shell(`sleep 0.1; echo "up $2 $LEAK" >>"$1"`, out, "$(id); x"))
	down := shell(`echo "down $IFNAME" >>"$1"`, out)
	down.Env = []string{"IFNAME=ppp0"}
	r.Run(IPv4, down)
	r.Close(0)
	if got, _ := os.ReadFile(out); string(got) != "up $(id); x \ndown ppp0\n" {
		t.Errorf("got %q", got)
	}
}

func TestFaultsAreLoggedAndStallNothing(t *testing.T) {
	log, seen := test.NewNullLogger()
	r := NewRunner(log, 20*time.Millisecond)
	missing := filepath.Join(t.TempDir(), "missing")
	r.Run(Quality, shell("exec sleep 1000"))
	r.Run(Quality, Hook{Path: missing + "-default", Optional: true})
	r.Run(Quality, Hook{Path: missing})
	<-r.Run(Quality, shell("exit 3"))
	for !strings.Contains(messages(seen), "exit status 3") {
		time.Sleep(time.Millisecond)
	}
	r.Close(time.Millisecond)
	r.busy.Wait() // returns only if the hung script was ended
	got := messages(seen)
	for _, want := range []string{"still running", "Can't execute " + missing + ":", "sending SIGTERM"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
	if strings.Contains(got, "-default") {
		t.Errorf("an absent default hook was logged:\n%s", got)
	}
}

func TestHooksInFlightAreLimited(t *testing.T) {
	log, seen := test.NewNullLogger()
	r := NewRunner(log, time.Millisecond)
	const most, extra = 22, 3
	for range most + extra {
		<-r.Run(IPv4, shell("exec sleep 1000"))
	}
	r.Close(time.Millisecond)
	r.busy.Wait()
	if got := messages(seen); strings.Count(got, "signal: killed") != extra || strings.Count(got, "sending SIGTERM") != most {
		t.Errorf("want %d killed and %d left:\n%s", extra, most, got)
	}
}

func TestWaitingHooksGiveWayToNewer(t *testing.T) {
	log, seen := test.NewNullLogger()
	r := &Runner{log: log} // which takes none from its queue, as behind a slow hook
	r.queues[IPv4] = make(chan job, maxWaiting)
	oldest := r.Run(IPv4, Hook{Path: "oldest"})
	for range 32 {
		r.Run(IPv4, Hook{Path: "newer"})
	}
	<-oldest
	if got := messages(seen); got != "Script oldest skipped: too many are waiting\n" {
		t.Errorf("got %q", got)
	}
}

func TestPreUpIsWaitedForAndTheLogSaysSo(t *testing.T) {
	log, seen := test.NewNullLogger()
	r := NewRunner(log, time.Millisecond)
	defer r.Close(0)
	release := filepath.Join(t.TempDir(), "go")
	passed := r.Run(PreUp, shell(`until [ -e "$1" ]; do sleep 0.01; done; rm "$1"`, release))
	for !strings.Contains(messages(seen), "no traffic passes until it ends") {
		time.Sleep(time.Millisecond)
	}
	_ = os.WriteFile(release, nil, 0o600)
	<-passed
	if _, err := os.Stat(release); err == nil {
		t.Error("the hook was not waited for")
	}
}

func TestEditorsMarksAreNamed(t *testing.T) {
	for text, want := range map[string]string{"#!/bin/sh\r\ntrue\r\n": "CR LF", "\ufeff#!/bin/sh\n": "byte-order mark"} {
		log, seen := test.NewNullLogger()
		r := NewRunner(log, time.Hour)
		path := filepath.Join(t.TempDir(), "ip-up")
		_ = os.WriteFile(path, []byte(text), 0o700)
		r.Run(IPv4, Hook{Path: path})
		r.Close(0)
		if got := messages(seen); !strings.Contains(got, want) {
			t.Errorf("%q: the log says %q", text, got)
		}
	}
}
