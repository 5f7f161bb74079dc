//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pppq/serialio"
)

// pluggedPty returns a pty with a loopback plug in it.
func pluggedPty(t *testing.T) string {
	t.Setenv("PPPQ_RUN", t.TempDir())
	pty, err := serialio.OpenPty()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { pty.Close() })
	go io.Copy(pty, pty) //nolint:errcheck // ends with the pty
	return pty.Name()
}

func runOnPort(t *testing.T, want int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, log bytes.Buffer
	if got := run(t.Context(), args, nil, &out, &log); got != want {
		t.Fatalf("%q: status %d, want %d\n%s%s", args, got, want, &out, &log)
	}
	return out.String(), log.String()
}

func TestDiagnoseLeavesThePortAsItWas(t *testing.T) {
	device := pluggedPty(t)
	tty, err := os.OpenFile(device, os.O_RDONLY|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer tty.Close()
	before, _ := unix.IoctlGetTermios(int(tty.Fd()), unix.TCGETS)
	out, _ := runOnPort(t, 11, "diagnose", device, "--speed", "9600", "--timeout", "2m")
	if after, _ := unix.IoctlGetTermios(int(tty.Fd()), unix.TCGETS); *after != *before {
		t.Errorf("the settings were %+v, and are %+v", before, after)
	}
	if !strings.HasPrefix(out, device+" at 9600 baud: loopback\n") {
		t.Errorf("got\n%s", out)
	}
}

func TestBertThroughAPlug(t *testing.T) {
	out, _ := runOnPort(t, 0, "bert", pluggedPty(t), "--speed", "921600", "--bits", "50000", "--limit", "1e-4", "--json")
	var r struct {
		Bits      int64
		BitErrors *int64 `json:"bit_errors"`
	}
	if err := json.Unmarshal([]byte(out), &r); err != nil || r.Bits < 50000 || r.BitErrors == nil || *r.BitErrors != 0 {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestPortCommandsRefuseBadInput(t *testing.T) {
	device := pluggedPty(t)
	for _, c := range []struct {
		args   string
		status int
		says   string
	}{
		{"diagnose " + t.TempDir() + "/gone", exitFailure, "no such device"},
		{"diagnose main.go", exitFailure, "not a serial port"},
		{"diagnose --speed 0 " + device, exitUsage, "not a baud rate"},
		{"diagnose --timeout 1s " + device, exitUsage, "at least 20s"},
		{"bert --pattern 63 " + device, exitUsage, "511, 2047 or qrss"},
		{"bert --limit NaN " + device, exitUsage, "between 0 and 1"},
		{"bert --duration -1s " + device, exitUsage, "not be negative"},
	} {
		if out, log := runOnPort(t, c.status, strings.Fields(c.args)...); out != "" || !strings.Contains(log, c.says) {
			t.Errorf("%s: got %q and %q", c.args, out, log)
		}
	}
}
