//go:build linux

package control

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

func runDir(t *testing.T, sub string) string {
	dir := filepath.Join(t.TempDir(), sub)
	t.Setenv("PPPQ_RUN", dir)
	return dir
}

func serve(t *testing.T, name string, pid int) *Server {
	t.Helper()
	s, err := Listen(name, func() Status { return Status{Interface: name, PID: pid} })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func pids(t *testing.T) (all []int) {
	t.Helper()
	links, err := List(t.Context())
	if err != nil || links == nil {
		t.Fatalf("List = %v, %v", links, err)
	}
	for _, s := range links {
		all = append(all, s.PID)
	}
	return all
}

func connect(t *testing.T, s *Server) net.Conn {
	t.Helper()
	conn, err := dial(t.Context(), s.path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestLinksOfOneNameUnderALongPath(t *testing.T) {
	dir := runDir(t, strings.Repeat("long/", 40))
	if got := pids(t); len(got) != 0 {
		t.Fatalf("found %v before any link", got)
	}
	servers := []*Server{serve(t, "ppp1", 1), serve(t, "ppp0", 3), serve(t, "ppp0", 2)}
	if got := pids(t); len(got) != 3 || got[0] != 2 || got[1] != 3 || got[2] != 1 {
		t.Errorf("got %v, want [2 3 1]", got)
	}
	for _, s := range servers {
		if info, err := os.Stat(s.path); err != nil || info.Mode().Perm() != 0o666 {
			t.Errorf("%s is not open to all: %v", s.path, err)
		}
		_ = s.Close()
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestStaleSocketIsSkippedAndThenCleared(t *testing.T) {
	dir := runDir(t, "")
	dead := serve(t, "ppp0", 1)
	_ = dead.listener.Close()
	other := filepath.Join(dir, "notes-12345678.sock")
	if err := os.WriteFile(other, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if got := pids(t); len(got) != 0 {
		t.Errorf("got %v from a dead daemon", got)
	}
	serve(t, "ppp0", 2)
	if _, err := os.Stat(dead.path); err == nil {
		t.Error("the stale socket is still there")
	}
	if _, err := os.Stat(other); err != nil {
		t.Error("a file that is no socket was removed")
	}
}

func TestIdleClientsLockNobodyOut(t *testing.T) {
	runDir(t, "")
	s := serve(t, "ppp0", 1)
	for range 3 * maxClients {
		connect(t, s)
	}
	if got := pids(t); len(got) != 1 {
		t.Errorf("got %v", got)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.clients) > maxClients {
		t.Errorf("holds %d clients", len(s.clients))
	}
}

func TestUnknownCommand(t *testing.T) {
	runDir(t, "")
	conn := connect(t, serve(t, "ppp0", 1))
	_, _ = io.WriteString(conn, "dance\n")
	if got, _ := io.ReadAll(conn); !strings.HasPrefix(string(got), `{"error":"this daemon does not know`) {
		t.Errorf("got %q", got)
	}
}

func TestStuckDaemonIsNamed(t *testing.T) {
	runDir(t, "")
	ctx, giveUp := context.WithCancel(t.Context())
	release := make(chan struct{})
	s, err := Listen("ppp0", func() Status { giveUp(); <-release; return Status{} })
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	defer close(release)
	if _, err := List(ctx); err == nil || !strings.Contains(err.Error(), s.path) {
		t.Errorf("got %v", err)
	}
}

func TestFind(t *testing.T) {
	runDir(t, "")
	if _, err := Find(t.Context(), ""); !errors.Is(err, ErrNoLink) {
		t.Errorf("with no link: %v", err)
	}
	serve(t, "ppp0", 1)
	serve(t, "ppp0", 2)
	serve(t, "wan", 3)
	for name, want := range map[string]int{"wan": 3, "2": 2, "ppp0": 0, "": 0, "ppp9": 0} {
		d, err := Find(t.Context(), name)
		if (err != nil) != (want == 0) || err == nil && d.Status.PID != want || errors.Is(err, ErrNoLink) != (name == "ppp9") {
			t.Errorf("%q: got %v, %v", name, d, err)
		}
	}
}

func TestCaptureOutlastsAFloodOfClients(t *testing.T) {
	runDir(t, "")
	s, frames := serve(t, "ppp0", 1), make(chan Frame, 1)
	s.Obey(Orders{Capture: func(context.Context) <-chan Frame { return frames }})
	capture, err := (&Daemon{path: s.path}).Capture(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer capture.Close()
	for range 2 * maxClients {
		connect(t, s)
	}
	pids(t)
	frames <- Frame{Data: []byte("x")}
	close(frames)
	f, err := capture.Next()
	if _, end := capture.Next(); err != nil || string(f.Data) != "x" || !errors.Is(end, io.EOF) {
		t.Errorf("got %q, %v, and then %v", f.Data, err, end)
	}
}

func TestOtherUsersMayOnlyReadStatus(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("needs root, to be another user")
	}
	dir := runDir(t, "")
	if err := errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)); err != nil {
		t.Fatal(err)
	}
	s := serve(t, "ppp0", 1)
	s.Obey(Orders{Redial: func() error { return nil }, Traces: func() []Trace { return nil }})
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread ends with its new user
		const nobody, unchanged = 65534, ^uintptr(0)
		if _, _, errno := syscall.RawSyscall(syscall.SYS_SETRESUID, unchanged, nobody, unchanged); errno != 0 {
			t.Error(errno)
		}
		for _, command := range []string{statusCommand, redialCommand, debugOnCommand, tracesCommand, captureCommand, borrowCommand} {
			_, err := exchange(t.Context(), s.path, command)
			if command == statusCommand && err != nil || command != statusCommand && !errors.Is(err, denial(deniedText)) {
				t.Errorf("%s: %v", command, err)
			}
		}
	}()
	<-done
	if err := (&Daemon{path: s.path}).Redial(t.Context()); err != nil {
		t.Errorf("root: %v", err)
	}
}

func TestStreamedStatusIsThePlainEncoding(t *testing.T) {
	s := Status{Interface: "ppp0", History: []Record{{Kind: KindUp, Text: "a\nb"}, {Kind: KindPeriod, Period: &Period{Duration: 5}}}}
	var got, want strings.Builder
	if err := errors.Join(writeStatus(&got, s), json.NewEncoder(&want).Encode(reply{Status: &s})); err != nil {
		t.Fatal(err)
	}
	var a, b any
	if err := errors.Join(json.Unmarshal([]byte(got.String()), &a), json.Unmarshal([]byte(want.String()), &b)); err != nil ||
		!reflect.DeepEqual(a, b) || strings.Count(got.String(), "\n") != 1 {
		t.Errorf("got %s, %v\nwant %s", &got, err, &want)
	}
}
