//go:build linux

package transport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/pppd/daemon/internal/record"
	"pppq/serialio"
)

func newShell() (*Shell, *test.Hook) {
	log, lines := test.NewNullLogger()
	return &Shell{Env: os.Environ(), Log: func(line string) { log.Info(line) }, Signal: func(context.Context) syscall.Signal { return syscall.SIGTERM }}, lines
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r, got); err != nil || string(got) != want {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func openPty(t *testing.T) (*Line, io.ReadWriteCloser) {
	far, err := serialio.OpenPty()
	must(t, err)
	line, err := OpenPort(far.Name(), serialio.Config{Modem: true})
	must(t, err)
	return line, far
}

func openTCP(t *testing.T) (*Line, io.ReadWriteCloser) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer server.Close()
	line, err := OpenSocket(t.Context(), server.Addr().String())
	must(t, err)
	far, err := server.Accept()
	must(t, err)
	return line, far
}

func TestACallOnEachKindOfLine(t *testing.T) {
	var recorded bytes.Buffer
	for name, open := range map[string]func(*testing.T) (*Line, io.ReadWriteCloser){
		"tty": openPty, "socket": openTCP,
		"recorded": func(t *testing.T) (*Line, io.ReadWriteCloser) {
			line, far := openPty(t)
			line.Recorder = record.New(func(p []byte) { recorded.Write(p) })
			return line, far
		},
	} {
		t.Run(name, func(t *testing.T) {
			line, far := open(t)
			defer line.Close()
			sh, log := newShell()
			_, _ = io.WriteString(far, "OK\n")
			must(t, line.Run(t.Context(), sh, `test -t 0 && read -r answer && printf "got $answer" | tee /dev/stderr`))
			expect(t, far, "got OK")
			if got := log.LastEntry().Message; got != "got OK" {
				t.Errorf("logged %q", got)
			}

			_, _ = io.WriteString(far, "text~frame")
			line.AwaitPeer(t.Context(), time.Hour)
			loan := line.Lend()
			expect(t, loan, "text~frame")
			woken := make(chan error)
			go func() { _, err := loan.Read(make([]byte, 1)); woken <- err }()
			_ = loan.Close()
			if <-woken == nil || line.HungUp() {
				t.Error("closing the loan should fail its reader, and be no hang-up")
			}
			if _, received := line.Counts(); received != 10 {
				t.Errorf("counted %d bytes, want 10", received)
			}

			must(t, line.Run(t.Context(), sh, "printf ATH"))
			expect(t, far, "ATH")
			_ = far.Close()
			if line.AwaitPeer(t.Context(), time.Hour); !line.HungUp() {
				t.Error("the hang-up went unnoticed")
			}
		})
	}
	if !strings.Contains(recorded.String(), "\x01\x00\x03ATH") {
		t.Errorf("recorded %q", &recorded)
	}
}

func TestCommandHangsUpWhenItEnds(t *testing.T) {
	sh, _ := newShell()
	line, err := OpenCommand(sh, "printf hi; head -c 1 >/dev/null", 0, 0)
	must(t, err)
	defer line.Close()
	loan := line.Lend()
	expect(t, loan, "hi")
	_, _ = loan.Write([]byte("x"))
	if _, err := loan.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("got %v, want EOF", err)
	}
}

func TestCommandThatLingersIsEnded(t *testing.T) {
	sh, log := newShell()
	line, err := OpenCommand(sh, "trap 'echo ended >&2; exit' TERM; printf hi; while :; do sleep 0.05; done", 0, time.Millisecond)
	must(t, err)
	expect(t, line.Lend(), "hi")
	line.Close()
	if e := log.LastEntry(); e == nil || e.Message != "ended" {
		t.Errorf("logged %v", e)
	}
}

// dtrPort notes when closing drops its DTR.
type dtrPort struct {
	net.Conn
	dropped time.Time
}

func (p *dtrPort) Close() error { p.dropped = time.Now(); return nil }

func TestDTRStaysLowForASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		port := &dtrPort{}
		(&Line{stream: port, restsAfterClose: true}).Close()
		if low := time.Since(port.dropped); low != time.Second {
			t.Errorf("the port could be opened again after %v", low)
		}
	})
}

func TestLockThatCannotBeMadeIsOnlyReported(t *testing.T) {
	far, err := serialio.OpenPty()
	must(t, err)
	defer far.Close()
	line, err := OpenPort(far.Name(), serialio.Config{Lock: true, LockDir: t.TempDir() + "/absent"})
	must(t, err)
	defer line.Close()
	if !errors.Is(line.LockError, serialio.ErrLocked) {
		t.Errorf("LockError is %v", line.LockError)
	}
}
