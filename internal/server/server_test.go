//go:build linux

package server

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"pppq/internal/socket"
	"pppq/pppd/control"
)

func runDir(t *testing.T, sub string) string {
	dir := filepath.Join(t.TempDir(), sub)
	t.Setenv("PPPQ_RUN", dir)
	return dir
}

func idleLink(name string, pid int) Link {
	return Link{
		Status:   func() control.Status { return control.Status{Interface: name, PID: pid} },
		Redial:   func() error { return nil },
		SetDebug: func(bool) {},
		Lend:     func(context.Context) error { return nil },
		Capture:  func(context.Context) <-chan control.Frame { return nil },
		Traces:   func() []control.Trace { return nil },
	}
}

func serve(t *testing.T, name string, pid int) *Server {
	t.Helper()
	return serveLink(t, name, idleLink(name, pid))
}

func serveLink(t *testing.T, name string, link Link) *Server {
	t.Helper()
	s, err := Listen(name, link)
	must(t, err)
	t.Cleanup(s.Close)
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func find(t *testing.T) *control.Daemon {
	t.Helper()
	d, err := control.Find(t.Context(), "")
	must(t, err)
	return d
}

func pids(t *testing.T) (all []int) {
	t.Helper()
	links, err := control.List(t.Context())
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
	conn, err := socket.Dial(t.Context(), s.path)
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
		s.Close()
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestStaleSocketIsSkippedAndThenCleared(t *testing.T) {
	dir := runDir(t, "")
	dead := serve(t, "ppp0", 1)
	must(t, errors.Join(dead.public.Close(), dead.private.Close()))
	other := filepath.Join(dir, "notes-12345678.sock")
	if err := os.WriteFile(other, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if got := pids(t); len(got) != 0 {
		t.Errorf("got %v from a dead daemon", got)
	}
	serve(t, "ppp0", 2)
	if left, _ := filepath.Glob(dead.path + "*"); len(left) > 0 {
		t.Error("the stale socket is still there")
	}
	if _, err := os.Stat(other); err != nil {
		t.Error("a file that is no socket was removed")
	}
}

func TestIdleClientsLockNobodyOut(t *testing.T) {
	runDir(t, "")
	s := serve(t, "ppp0", 1)
	first := connect(t, s)
	for range 3 * maxClients {
		connect(t, s)
	}
	if got := pids(t); len(got) != 1 {
		t.Errorf("got %v", got)
	}
	wantReply(t, first, "no request came")
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.clients) > maxClients {
		t.Errorf("holds %d clients", len(s.clients))
	}
}

func wantReply(t *testing.T, conn net.Conn, refusal string) {
	t.Helper()
	if got, _ := io.ReadAll(conn); !strings.HasPrefix(string(got), `{"error":"`+refusal) {
		t.Errorf("got %q, want the refusal %q", got, refusal)
	}
}

func TestBadRequests(t *testing.T) {
	runDir(t, "")
	s := serve(t, "ppp0", 1)
	for request, refusal := range map[string]string{
		"dance\n": "this daemon does not know",
		"redial" + strings.Repeat(" ", maxRequest): "the request is over 1024 bytes",
	} {
		conn := connect(t, s)
		_, _ = io.WriteString(conn, request)
		wantReply(t, conn, refusal)
	}
}

func TestStalledClientsAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Server{link: idleLink("ppp0", 1)}
		for _, request := range []string{"redial", "status\n"} { // one never ends its line, and neither reads
			near, far := net.Pipe()
			c := &client{Conn: near, gone: make(chan struct{})}
			s.admit(c)
			go func() { defer s.forget(c); s.serve(c) }()
			_, _ = io.WriteString(far, request)
			time.Sleep(socket.Timeout)
			if synctest.Wait(); request == "redial" {
				wantReply(t, far, "no request came within 5s")
			} else if len(s.clients) > 0 {
				t.Error("a client that does not read is still served")
			}
		}
	})
}

func TestCapturesAreLimited(t *testing.T) {
	runDir(t, "")
	serve(t, "ppp0", 1)
	d := find(t)
	for range maxHeld {
		capture, err := d.Capture(t.Context())
		must(t, err)
		defer capture.Close()
	}
	if _, err := d.Capture(t.Context()); err == nil || !strings.Contains(err.Error(), "at most 8 captures") {
		t.Errorf("got %v", err)
	}
	must(t, d.Redial(t.Context()))
}

func TestStuckDaemonIsNamed(t *testing.T) {
	runDir(t, "")
	ctx, giveUp := context.WithCancel(t.Context())
	release := make(chan struct{})
	s, err := Listen("ppp0", Link{Status: func() control.Status { giveUp(); <-release; return control.Status{} }})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	defer close(release)
	if _, err := control.List(ctx); err == nil || !strings.Contains(err.Error(), s.path) {
		t.Errorf("got %v", err)
	}
}

func TestFind(t *testing.T) {
	runDir(t, "")
	if _, err := control.Find(t.Context(), ""); !errors.Is(err, control.ErrNoLink) {
		t.Errorf("with no link: %v", err)
	}
	serve(t, "ppp0", 1)
	serve(t, "ppp0", 2)
	serve(t, "wan", 3)
	for name, want := range map[string]int{"wan": 3, "2": 2, "ppp0": 0, "": 0, "ppp9": 0} {
		d, err := control.Find(t.Context(), name)
		if (err != nil) != (want == 0) || err == nil && d.Status.PID != want || errors.Is(err, control.ErrNoLink) != (name == "ppp9") {
			t.Errorf("%q: got %v, %v", name, d, err)
		}
	}
}

func TestCaptureOutlastsAFloodOfClients(t *testing.T) {
	runDir(t, "")
	link, frames := idleLink("ppp0", 1), make(chan control.Frame, 1)
	link.Capture = func(context.Context) <-chan control.Frame { return frames }
	s := serveLink(t, "ppp0", link)
	capture, err := find(t).Capture(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer capture.Close()
	for range 2 * maxClients {
		connect(t, s)
	}
	pids(t)
	frames <- control.Frame{Data: []byte("x")}
	close(frames)
	f, err := capture.Next()
	if _, end := capture.Next(); err != nil || string(f.Data) != "x" || !errors.Is(end, io.EOF) {
		t.Errorf("got %q, %v, and then %v", f.Data, err, end)
	}
}

// serveToAll is serve in a folder that other users can reach.
func serveToAll(t *testing.T) *Server {
	if os.Getuid() != 0 {
		t.Skip("needs root, to be another user")
	}
	dir := runDir(t, "")
	must(t, errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)))
	return serve(t, "ppp0", 1)
}

// asUser runs f on a thread that belongs to another user.
func asUser(t *testing.T, uid uintptr, f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread ends with its new user
		const unchanged = ^uintptr(0)
		if _, _, errno := syscall.RawSyscall(syscall.SYS_SETRESUID, unchanged, uid, unchanged); errno != 0 {
			t.Error(errno)
		}
		f()
	}()
	<-done
}

const nobody, somebody = 65534, 65533

func ask(conn net.Conn, command socket.Command) string {
	_, _ = io.WriteString(conn, string(command)+"\n")
	reply, _ := io.ReadAll(conn)
	return string(reply)
}

func TestOtherUsersMayOnlyReadStatus(t *testing.T) {
	s := serveToAll(t)
	d := find(t)
	asUser(t, nobody, func() {
		if got := ask(connect(t, s), socket.Status); !strings.HasPrefix(got, `{"status":`) {
			t.Errorf("status: %s", got)
		}
		_, traces := d.Traces(t.Context())
		_, capture := d.Capture(t.Context())
		_, borrow := d.Borrow(t.Context())
		for i, err := range []error{d.Redial(t.Context()), d.SetDebug(t.Context(), true), traces, capture, borrow} {
			if !errors.Is(err, fs.ErrPermission) || err.Error() != errDenied.Error() {
				t.Errorf("order %d: %v", i, err)
			}
		}
	})
	must(t, d.Redial(t.Context()))
}

func TestAFloodDisplacesOnlyItsOwnUser(t *testing.T) {
	s := serveToAll(t)
	var other net.Conn
	asUser(t, somebody, func() { other = connect(t, s) })
	asUser(t, nobody, func() {
		for range 2 * maxClients {
			connect(t, s)
		}
		ask(connect(t, s), socket.Status) // so all before it have been admitted
	})
	if got := ask(other, socket.Status); !strings.HasPrefix(got, `{"status":`) {
		t.Errorf("got %q", got)
	}
}

func TestRootPassesAFullBacklog(t *testing.T) {
	s := serveToAll(t)
	d := find(t)
	// A socket that is never served, with the shortest of queues, stands for one
	// whose queue a flood keeps full.
	must(t, os.Remove(s.path))
	full, err := listenAt(s.path, 0o666)
	must(t, err)
	defer full.Close()
	raw, _ := full.SyscallConn()
	must(t, raw.Control(func(fd uintptr) { must(t, syscall.Listen(int(fd), 0)) }))
	asUser(t, nobody, func() {
		connect(t, s)
		if err := d.Redial(t.Context()); err == nil || !strings.Contains(err.Error(), "too many clients") {
			t.Errorf("got %v", err)
		}
	})
	must(t, find(t).Redial(t.Context()))
}

func TestStreamedStatusIsThePlainEncoding(t *testing.T) {
	s := control.Status{Interface: "ppp0", History: []control.Record{{Kind: control.KindUp, Text: "a\nb"}, {Kind: control.KindPeriod, Period: &control.Period{Duration: 5}}}}
	var got, want strings.Builder
	if err := errors.Join(writeStatus(&got, s), json.NewEncoder(&want).Encode(map[string]control.Status{"status": s})); err != nil {
		t.Fatal(err)
	}
	var a, b any
	if err := errors.Join(json.Unmarshal([]byte(got.String()), &a), json.Unmarshal([]byte(want.String()), &b)); err != nil ||
		!reflect.DeepEqual(a, b) || strings.Count(got.String(), "\n") != 1 {
		t.Errorf("got %s, %v\nwant %s", &got, err, &want)
	}
}

// A recording is a connection whose client has said all that it will.
type recording struct {
	net.Conn
	request io.Reader
	reply   strings.Builder
}

func (r *recording) Read(p []byte) (int, error)  { return r.request.Read(p) }
func (r *recording) Write(p []byte) (int, error) { return r.reply.Write(p) }

// FuzzRequest checks that no request of a stranger's is obeyed, and that a reply is one line of JSON.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{"status\n", "debug on\r\n", "capture", "\nredial\n", strings.Repeat("x", 2*maxRequest)} {
		f.Add(seed)
	}
	s := &Server{link: Link{Status: idleLink("ppp0", 1).Status}} // an order would panic
	f.Fuzz(func(t *testing.T, request string) {
		conn := &recording{request: strings.NewReader(request)}
		s.serve(&client{Conn: conn, uid: -1})
		got := conn.reply.String()
		if got != "" && (!json.Valid([]byte(got)) || strings.Index(got, "\n") != len(got)-1 || strings.Contains(got, `"ok"`)) {
			t.Errorf("%q drew %q", request, got)
		}
	})
}
