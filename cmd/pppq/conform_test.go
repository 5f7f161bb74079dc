package main

import (
	"bytes"
	"io"
	"strings"
	"testing"
)

func TestConformRefusesBadFlags(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		args, want string
		status     int
	}{
		{"", "give one device", exitUsage},
		{"listen:0 --only (", "--only", exitUsage},
		{"listen:0 --only nothing", "--list", exitUsage},
		{"listen:0 --timeout 0s", "--timeout", exitUsage},
		{"listen:0 --user me", "both --user and a password", exitUsage},
		{"listen:0 --junit no/such.xml", "--junit", exitFailure},
		{"listen:port", "listen:4000", exitFailure},
		{"pty:", "give the pty a name", exitFailure},
		{"listen:0 --timeout 1ms --recovery 5ms", "LCP never opened", exitFailure},
	} {
		var output bytes.Buffer
		status := run(t.Context(), strings.Fields("conform "+c.args), io.MultiReader(), &output, &output)
		if status != c.status || !strings.Contains(output.String(), c.want) {
			t.Errorf("%s: status %d and %q, want %d and %q", c.args, status, &output, c.status, c.want)
		}
	}
}
