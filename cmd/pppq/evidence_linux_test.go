package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestDevicesAndFIFOsAsEvidence(t *testing.T) {
	defer func(old time.Duration) { writerWait = old }(writerWait)
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	check := func(command, name string, want int, says string) {
		var out bytes.Buffer
		if status := run(t.Context(), []string{command, name}, nil, &out, &out); status != want || !strings.Contains(out.String(), says) {
			t.Errorf("%s %s: status %d, want %d and %q\n%s", command, name, status, want, says, &out)
		}
	}
	check("analyze", "/dev/zero", 1, "is a device")
	check("decode", "/dev/zero", 1, "is a device")

	writerWait = time.Hour
	go func() { _ = os.WriteFile(fifo, []byte("seq,sent,received,size\n1,0.5,0.6,100\n"), 0) }()
	check("analyze", fifo, 0, "")
	writerWait = time.Millisecond
	check("report", fifo, 1, "start its writer first")
	_ = os.WriteFile(fifo, nil, 0) // lets the reader go
}
