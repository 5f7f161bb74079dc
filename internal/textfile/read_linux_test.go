package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestRead(t *testing.T) {
	dir := t.TempDir()
	file := func(name, text string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	if err := os.Symlink(os.DevNull, dir+"/masked"); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		os.DevNull:                                 "<nil>",
		dir + "/masked":                            "<nil>",
		file("full", strings.Repeat("x", 1<<20)):   "<nil>",
		file("over", strings.Repeat("x", 1<<20+1)): "larger than 1 MiB",
		file("rich", `{\rtf1\ansi noauth}`):        "save it as plain text",
		dir:                                        "a folder",
		"/dev/zero":                                "a device",
		dir + "/absent":                            "no such file or directory; check its name",
	} {
		if _, err := Read(path, 1); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), path) {
			t.Errorf("%s: %v, want %q and no path", path, err, want)
		}
	}
}

func TestPipes(t *testing.T) {
	defer func(old time.Duration) { pipeWait = old }(pipeWait)
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	pipeWait = time.Hour
	go func() { _ = os.WriteFile(fifo, []byte("noauth\r\n"), 0) }()
	if text, err := Read(fifo, 1); text != "noauth\n" || err != nil {
		t.Errorf("with a writer: %q, %v", text, err)
	}
	pipeWait = time.Millisecond
	if _, err := Read(fifo, 1); !strings.Contains(fmt.Sprint(err), "did not end within") {
		t.Errorf("with no writer: %v", err)
	}
	_ = os.WriteFile(fifo, nil, 0) // lets the reader go
}
