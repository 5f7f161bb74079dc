//go:build unix

package boardport

import (
	"bufio"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/serialio"
)

func TestUnreadPtyOverrunsAndThenWorksAgain(t *testing.T) {
	pty, err := OpenPty("")
	if err != nil {
		t.Fatal(err)
	}
	defer pty.Close()
	pty.patience = 10 * time.Millisecond
	const sent = 1 << 20
	if n, err := pty.Write(make([]byte, sent)); n != sent || err != nil {
		t.Fatalf("Write = %d, %v", n, err)
	}
	kept := sent - pty.Overrun()

	slave, err := os.OpenFile(pty.Name(), os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer slave.Close()
	stale := make(chan string)
	go func() {
		text, _ := bufio.NewReader(slave).ReadString('!')
		stale <- text[:max(len(text)-1, 0)]
	}()
	for {
		_, _ = pty.Write([]byte("!"))
		select {
		case text := <-stale:
			if int64(len(text)) != kept || kept == sent {
				t.Errorf("the pty held %d bytes, and the overrun count leaves %d", len(text), kept)
			}
			return
		case <-time.After(time.Millisecond):
		}
	}
}

// wantExchange passes a byte each way.
func wantExchange(t *testing.T, port *Port, far io.ReadWriter) {
	t.Helper()
	got := make([]byte, 2)
	_, _ = io.WriteString(far, "a")
	_, _ = port.Read(got[:1])
	_, _ = io.WriteString(port, "b")
	if _, err := far.Read(got[1:]); err != nil || string(got) != "ab" {
		t.Fatalf("got %q, %v", got, err)
	}
}

func TestEachCallerReplacesTheLast(t *testing.T) {
	port, err := Open(t.Context(), "listen:0", serialio.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	address, onLoopback := strings.CutPrefix(port.Name(), "listen:127.0.0.1:")
	if !onLoopback {
		t.Fatalf("the port is %s", port.Name())
	}
	for range 2 {
		caller, err := net.Dial("tcp", "127.0.0.1:"+address)
		if err != nil {
			t.Fatal(err)
		}
		defer caller.Close()
		wantExchange(t, port, caller)
	}
}

func TestDeviceIsOpenedAgainWhenItReturns(t *testing.T) {
	name := filepath.Join(t.TempDir(), "ttyACM0")
	board, err := OpenPty(name)
	if err != nil {
		t.Fatal(err)
	}
	port, err := Open(t.Context(), name, serialio.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	wantExchange(t, port, board)

	_ = board.Close()
	port.OnChange(func(attached bool) {
		if attached {
			_, _ = io.WriteString(board, "!")
		} else if board, err = OpenPty(name); err != nil {
			t.Fatal(err)
		}
	})
	_, _ = port.Read(make([]byte, 1))
	defer board.Close()
	wantExchange(t, port, board)
}
