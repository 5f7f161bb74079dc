//go:build unix

package serialio_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pppq/serialio"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPty(t *testing.T) *serialio.Pty {
	t.Helper()
	pty, err := serialio.OpenPty()
	must(t, err)
	t.Cleanup(func() { pty.Close() })
	return pty
}

func open(t *testing.T, path string, cfg serialio.Config) *serialio.Port {
	t.Helper()
	port, err := serialio.Open(path, cfg)
	must(t, err)
	t.Cleanup(func() { port.Close() })
	return port
}

// refused checks that Open fails in one line with words, and with exactly the
// given kinds of error.
func refused(t *testing.T, path string, cfg serialio.Config, words string, kinds ...error) {
	t.Helper()
	port, err := serialio.Open(path, cfg)
	if err == nil {
		port.Close()
		t.Fatalf("Open(%q) succeeded", path)
	}
	if text := err.Error(); !strings.Contains(text, words) || strings.ContainsAny(text, "\n\x1b") {
		t.Errorf("error %q, want one line with %q", text, words)
	}
	for _, kind := range []error{fs.ErrNotExist, fs.ErrPermission, serialio.ErrNotTTY, serialio.ErrBusy, serialio.ErrLocked} {
		if got, want := errors.Is(err, kind), errors.Is(errors.Join(kinds...), kind); got != want {
			t.Errorf("errors.Is(%q, %q) = %v, want %v", err, kind, got, want)
		}
	}
}

type stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// eachEnd runs f on a port and on a pty master, each with the far end idle.
func eachEnd(t *testing.T, f func(t *testing.T, near, far stream)) {
	for _, end := range []string{"port", "master"} {
		t.Run(end, func(t *testing.T) {
			pty := newPty(t)
			port := open(t, pty.Name(), serialio.Config{})
			if end == "port" {
				f(t, port, pty)
			} else {
				f(t, pty, port)
			}
		})
	}
}

func TestEveryOctetPassesUntouched(t *testing.T) {
	sent := make([]byte, 256<<10) // far more than a pty holds, so writes come up short
	for i := range sent {
		sent[i] = byte(i + i>>8)
	}
	eachEnd(t, func(t *testing.T, near, far stream) {
		done := make(chan error)
		go func() { _, err := near.Write(sent); done <- err }()
		got := make([]byte, len(sent))
		_, err := io.ReadFull(far, got)
		must(t, err)
		must(t, <-done)
		if !bytes.Equal(got, sent) {
			t.Error("the octets changed on the way")
		}
	})
}

func TestCloseWakesReadAndWrite(t *testing.T) {
	eachEnd(t, func(t *testing.T, near, far stream) {
		done := make(chan error)
		go func() { _, err := near.Read(make([]byte, 1)); done <- err }()
		go func() { _, err := near.Write(make([]byte, 1<<20)); done <- err }()
		_, err := far.Read(make([]byte, 1)) // the Write is under way, and cannot end
		must(t, err)
		must(t, near.Close())
		for range 2 {
			if err := <-done; !errors.Is(err, os.ErrClosed) {
				t.Errorf("woken with %v, want os.ErrClosed", err)
			}
		}
		must(t, near.Close())
	})
}

func TestDeadlines(t *testing.T) {
	eachEnd(t, func(t *testing.T, near, far stream) {
		must(t, near.SetDeadline(time.Now().Add(10*time.Millisecond)))
		if _, err := near.Write(make([]byte, 1<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Write: %v", err)
		}
		if _, err := near.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Read: %v", err)
		}
		must(t, near.SetDeadline(time.Time{}))
		_, err := far.Write([]byte("x"))
		must(t, err)
		_, err = near.Read(make([]byte, 1))
		must(t, err)
	})
}

func TestHangUpIsEndOfFile(t *testing.T) {
	pty := newPty(t)
	port := open(t, pty.Name(), serialio.Config{})
	must(t, pty.Close())
	if _, err := port.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("Read: %v, want io.EOF", err)
	}
	must(t, port.Close())
}

func TestLastWordsOutliveTheirPort(t *testing.T) {
	pty := newPty(t)
	for _, words := range []string{"first user", "second user"} {
		port := open(t, pty.Name(), serialio.Config{Modem: true})
		_, err := port.Write([]byte(words))
		must(t, err)
		must(t, port.Close())
		got := make([]byte, len(words))
		_, err = io.ReadFull(pty, got)
		must(t, err)
		if string(got) != words {
			t.Errorf("read %q, want %q", got, words)
		}
	}
}

func TestPtyLacksModemLinesAndCount(t *testing.T) {
	port := open(t, newPty(t).Name(), serialio.Config{})
	_, carrier := port.Carrier()
	_, queued := port.Queued()
	for name, err := range map[string]error{"Carrier": carrier, "Queued": queued, "SetDTR": port.SetDTR(true)} {
		if !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%s: %v, want ErrUnsupported", name, err)
		}
	}
	must(t, port.Close())
	if _, err := port.Carrier(); !errors.Is(err, os.ErrClosed) {
		t.Errorf("Carrier after Close: %v", err)
	}
}

func TestFlushDropsUnreadInput(t *testing.T) {
	pty := newPty(t)
	port := open(t, pty.Name(), serialio.Config{})
	_, err := pty.Write([]byte("old"))
	must(t, err)
	must(t, port.Flush())
	_, err = pty.Write([]byte("new"))
	must(t, err)
	got := make([]byte, 3)
	_, err = io.ReadFull(port, got)
	must(t, err)
	if string(got) != "new" {
		t.Errorf("read %q after Flush", got)
	}
}

func TestOpenRefusals(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	must(t, os.WriteFile(file, nil, 0o600))
	var plain serialio.Config
	refused(t, filepath.Join(dir, "gone"), plain, "plugged in", fs.ErrNotExist)
	refused(t, filepath.Join(dir, "a\n\x1b[2J"), plain, `a\n\x1b[2J`, fs.ErrNotExist)
	for _, path := range []string{dir, file, os.DevNull} {
		refused(t, path, plain, "not a serial port", serialio.ErrNotTTY)
	}
	tty := newPty(t).Name()
	refused(t, tty, serialio.Config{Speed: -1}, "not a baud rate")
	refused(t, tty, serialio.Config{Flow: 9}, "flow control")
	refused(t, tty, serialio.Config{Lock: true}, "LockDir")
}
