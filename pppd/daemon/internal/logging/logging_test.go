package logging

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLines(t *testing.T) {
	var out bytes.Buffer
	l := New(Config{Output: &out})
	l.Info("local  IP address 10.0.0.1")
	l.Debug("hidden")
	l.WithField("lost", 3).WithField("why", "a b").Warn("peer said \x1b[2J\r\n\xff\u202eé")
	l.Close()
	want := "local  IP address 10.0.0.1\n" + `peer said \x1b[2J\r\n\xff\u202eé lost=3 why="a b"` + "\n"
	if out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestFloodIsLimitedButErrorsPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		l := New(Config{Output: &out})
		for range 1000 {
			l.Info("flood")
		}
		l.Error("cause")
		time.Sleep(time.Second)
		l.Info("calm")
		l.Close()
		want := strings.Repeat("flood\n", 300) + "cause\n700 log lines came too fast and were left out\ncalm\n"
		if out.String() != want {
			t.Errorf("got %q", strings.ReplaceAll(out.String(), "flood\n", "."))
		}
	})
}

func TestStuckOutputBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		l := New(Config{Output: w})
		start := time.Now()
		for range 1000 {
			l.Error(strings.Repeat("x", 1000))
		}
		if waited := time.Since(start); waited != 0 {
			t.Errorf("logging took %v", waited)
		}
		l.Close()
		_ = r.Close()
	})
}

func TestSyslog(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	server, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	l := New(Config{Syslog: path, Tag: "pppd"})
	l.Error("Connect script failed")
	l.Close()
	buf := make([]byte, 200)
	n, _, err := server.ReadFrom(buf)
	got := string(buf[:n])
	if err != nil || !strings.HasPrefix(got, "<27>") || !strings.HasSuffix(got, fmt.Sprintf(" pppd[%d]: Connect script failed\n", os.Getpid())) {
		t.Errorf("got %q, %v", got, err)
	}
}
