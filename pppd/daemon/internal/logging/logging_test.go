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
		for range 1700 {
			l.Info("flood")
		}
		l.Error("cause")
		time.Sleep(time.Minute)
		l.Info("calm")
		l.Close()
		want := strings.Repeat("flood\n", 1000) + "cause\n700 log lines came too fast and were left out\ncalm\n"
		if out.String() != want {
			t.Errorf("got %q", strings.ReplaceAll(out.String(), "flood\n", "."))
		}
	})
}

func TestACommandCannotCrowdOutTheDaemon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		l := New(Config{Output: &out})
		for i := range 60_000 {
			if l.Relay("chatter\x1b"); i%1000 == 999 {
				l.Info("local  IP address")
			}
			time.Sleep(10 * time.Millisecond)
		}
		l.Close()
		if n := strings.Count(out.String(), "local  IP address\n"); n != 60 {
			t.Errorf("%d of the daemon's 60 lines passed", n)
		}
		if n := strings.Count(out.String(), "chatter"); n < 700 || n > 700+2*600 || strings.Contains(out.String(), "\x1b") {
			t.Errorf("%d of the command's lines passed, or its escape did", n)
		}
	})
}

func TestAnHourOfFloodHasABoundedSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		l := New(Config{Output: &out})
		const lines = 2 * 5 * 3600
		long := strings.Repeat("x", 2000)
		for range lines / 2 {
			l.Warn(long)
			l.Error(long)
			time.Sleep(time.Second / 5)
		}
		l.Close()
		accounted := strings.Count(out.String(), long)
		for line := range strings.Lines(out.String()) {
			var n int
			_, _ = fmt.Sscanf(line, "%d log lines came too fast", &n)
			accounted += n
		}
		const notices = 2 * 360 * 50
		if most := (1300+3*3600)*128 + notices; out.Len() > most || accounted != lines {
			t.Errorf("%d bytes account for %d lines, want at most %d for %d", out.Len(), accounted, most, lines)
		}
	})
}

func TestStuckOutputBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		l := New(Config{Output: w, Debug: true})
		start := time.Now()
		for range 1000 {
			l.Error(strings.Repeat("x", 1000))
			l.Warn(strings.Repeat("x", 1000))
			l.Debug(strings.Repeat("x", 1000))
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
