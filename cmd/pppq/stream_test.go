package main

import (
	"bytes"
	"os"
	"strings"
	"testing"
)

// Each is refused before a socket is opened.
func TestStreamRefusesBadInput(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("long", make([]byte, 4097), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args   string
		status int
		says   string
	}{
		{"", exitUsage, "give one HOST"},
		{"127.0.0.1:0", exitUsage, "from 1 to 65535"},
		{"127.0.0.1:99999", exitUsage, "from 1 to 65535"},
		{"127.0.0.1 -6", exitUsage, "not an IPv6 address"},
		{"[::1] --source 127.0.0.1", exitUsage, "not an IPv4 address"},
		{"127.0.0.1 --rate NaN", exitUsage, "more than 0"},
		{"127.0.0.1 --rate 1000 --duration 3h", exitUsage, "ten million"},
		{"127.0.0.1 --threshold 9000h", exitUsage, "at most a year"},
		{"127.0.0.1 --size 43", exitUsage, "from 44"},
		{"127.0.0.1 --key-file long", exitFailure, "over 4096 bytes"},
	} {
		var out, log bytes.Buffer
		if status := run(t.Context(), strings.Split("stream "+c.args, " "), nil, &out, &log); status != c.status || !strings.Contains(log.String(), c.says) {
			t.Errorf("stream %s: status %d and %q, want %d and %q", c.args, status, &log, c.status, c.says)
		}
	}
}
