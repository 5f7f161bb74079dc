package main

import (
	"strings"
	"testing"
)

// Each of these is refused before any socket is opened.
func TestPTPRefusesBadInput(t *testing.T) {
	for _, c := range []struct {
		words string
		want  string
	}{
		{"bogus", "unknown command"},
		{"probe", "give one HOST"},
		{"probe 192.0.2.9 -6", "not an IPv6 address"},
		{"probe 192.0.2.9 --require-speed fast", "such as 9600, 64k"},
		{"probe 192.0.2.9 --require-speed NaN", "such as 9600, 64k"},
		{"probe 192.0.2.9 --require-mtu 0", "from 1 to 65535"},
		{"probe 192.0.2.9 --interval -1s", "from 100ms"},
		{"probe 192.0.2.9 --strict", "needs --require"},
		{"serve --speed 20M", "such as eth0=20M"},
		{"serve --port 0", "from 1 to 65535"},
		{"serve --interface=", "needs a name"},
	} {
		var stdout, stderr strings.Builder
		status := run(t.Context(), strings.Fields("ptp "+c.words), nil, &stdout, &stderr)
		if status != exitUsage || !strings.Contains(stderr.String(), c.want) || stdout.Len() > 0 {
			t.Errorf("ptp %s: status %d and %q, want %d and %q", c.words, status, &stderr, exitUsage, c.want)
		}
	}
}
