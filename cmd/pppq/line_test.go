//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pppq/serialio"
)

// runningLine is "pppq line a b --json" in the test's own folder.
type runningLine struct {
	t      *testing.T
	log    *bufio.Scanner
	stdout bytes.Buffer
	status chan int
	stop   context.CancelFunc
}

func startLine(t *testing.T, stdin io.Reader, flags ...string) *runningLine {
	return startCommand(t, stdin, append([]string{"line", "a", "b", "--json"}, flags...)...)
}

func startCommand(t *testing.T, stdin io.Reader, args ...string) *runningLine {
	ctx, stop := context.WithCancel(t.Context())
	log, stderr := io.Pipe()
	l := &runningLine{t: t, log: bufio.NewScanner(log), status: make(chan int, 1), stop: stop}
	go func() {
		l.status <- run(ctx, args, stdin, &l.stdout, stderr)
		stderr.Close()
	}()
	return l
}

func (l *runningLine) await(text string) {
	l.t.Helper()
	for l.log.Scan() {
		if strings.Contains(l.log.Text(), text) {
			return
		}
	}
	l.t.Fatalf("the line ended without saying %q", text)
}

// truth waits for the line to end, and returns its figures by direction.
func (l *runningLine) truth() (aToB, bToA map[string]*float64) {
	l.t.Helper()
	for l.log.Scan() {
	}
	var truth struct {
		AtoB map[string]*float64 `json:"a_to_b"`
		BtoA map[string]*float64 `json:"b_to_a"`
	}
	if status := <-l.status; status != 0 {
		l.t.Fatalf("exit status %d", status)
	}
	if err := json.Unmarshal(l.stdout.Bytes(), &truth); err != nil {
		l.t.Fatal(err)
	}
	if left, _ := filepath.Glob("*"); len(left) > 0 {
		l.t.Errorf("the line left %q behind", left)
	}
	return truth.AtoB, truth.BtoA
}

// send opens name, writes text and closes it again.
func (l *runningLine) send(name, text string) {
	l.t.Helper()
	f, err := os.OpenFile(name, os.O_WRONLY|syscall.O_NOCTTY, 0)
	if err == nil {
		defer f.Close()
		_, err = f.WriteString(text)
	}
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *runningLine) expect(name, want string) {
	l.t.Helper()
	f, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NOCTTY, 0)
	if err != nil {
		l.t.Fatal(err)
	}
	defer f.Close()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(f, got); err != nil || string(got) != want {
		l.t.Fatalf("read %q, %v from %s; want %q", got, err, name, want)
	}
}

func TestLineCarriesAndAccounts(t *testing.T) {
	const frame = "~123456789\x6e\x90~" // the catalogued check value of the FCS
	t.Chdir(t.TempDir())
	l := startLine(t, strings.NewReader(""), "--control", "ctl", "--b-to-a", "bit-error-rate=1")
	l.await("b-to-a  baud=115200 bit-error-rate=1")
	for range 3 {
		l.send("a", frame)
		l.expect("b", frame)
	}
	l.send("b", "\x00\xf0")
	l.expect("a", "\xff\x0f")

	l.send("ctl", "drop-frame=lots\n")
	l.await("ignored: drop-frame")
	l.send("ctl", "mend drop-frame=100%\n")
	l.await("both    baud=115200 drop-frame=1")
	l.send("a", frame)
	l.expect("b", "~~")
	l.stop()

	aToB, bToA := l.truth()
	for key, want := range map[string]float64{
		"frames_sent": 4, "frames_arrived": 3, "frames_lost": 1, "loss_ratio": 0.25, "frames_dropped": 1,
		"octets_sent": 48, "octets_arrived": 36, "octets_lost": 12, "bytes_sent": 52,
	} {
		if got := aToB[key]; got == nil || *got != want {
			t.Errorf("a_to_b.%s is not %v in %s", key, want, &l.stdout)
		}
	}
	if *bToA["bit_errors"] != 16 || bToA["loss_ratio"] != nil {
		t.Errorf("want 16 bit errors and no loss ratio from B in %s", &l.stdout)
	}
}

func TestLineStrikesFramesFromARealPort(t *testing.T) {
	const frame = "~123456789\x6e\x90~" // its protocol is 0x31
	t.Chdir(t.TempDir())
	board, err := serialio.OpenPty()
	if err != nil {
		t.Fatal(err)
	}
	defer board.Close()
	l := startCommand(t, strings.NewReader(""), "line", "b", "--json", "--port", board.Name(), "--frame", "drop:0x0031:2")
	l.await("both    frame=drop:0x0031:2")
	_, _ = io.WriteString(board, frame+frame+frame)
	l.await("a-to-b  frame=drop:0x0031:2 struck number 2")
	l.expect("b", frame+"~~"+frame)
	l.stop()
	if aToB, _ := l.truth(); *aToB["frames_sent"] != 3 || *aToB["octets_lost"] != 12 || *aToB["frames_struck"] != 1 {
		t.Errorf("want 1 of 3 frames struck in %s", &l.stdout)
	}
}

func TestLineFollowsScheduleAndStandardInput(t *testing.T) {
	t.Chdir(t.TempDir())
	stdin, keyboard := io.Pipe()
	defer keyboard.Close()
	l := startLine(t, stdin, "--baud", "9600", "--at", "20ms mend delay=1s", "--at", "10ms cut")
	l.await("baud=9600 cut")
	l.await("baud=9600 delay=1s")
	_, _ = io.WriteString(keyboard, "status\nquit\n")
	l.await("frames sent")
	l.truth()
}

func TestLineReplacesOnlyItsOwnStaleLinks(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.Symlink("/dev/pts/99999999", "a"); err != nil {
		t.Fatal(err)
	}
	startLine(t, strings.NewReader(""), "--duration", "1ms").truth()

	if err := os.WriteFile("file", []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink("missing", "link"); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args, want string
		status     int
	}{
		{"a file", "already exists", exitFailure},
		{"a link", "already exists", exitFailure},
		{"a b --control file", "not a FIFO", exitFailure},
		{"a no/b --control ctl", "folder that you can write to", exitFailure},
		{"a ./a", "two different names", exitUsage},
		{"a b --drop-frame 30", "--drop-frame", exitUsage},
		{"a b --frame drop:tcp", "--frame=\"drop:tcp\": unknown protocol", exitUsage},
		{"a b --at cut", "--at", exitUsage},
		{"a b --a-to-b speed=1", "--a-to-b: unknown setting", exitUsage},
	} {
		var stderr bytes.Buffer
		status := run(t.Context(), strings.Fields("line "+c.args), strings.NewReader("quit"), io.Discard, &stderr)
		if status != c.status || !strings.Contains(stderr.String(), c.want) {
			t.Errorf("%s: status %d and %q, want %d and %q", c.args, status, &stderr, c.status, c.want)
		}
		left, _ := filepath.Glob("*")
		if content, _ := os.ReadFile("file"); string(content) != "precious" || len(left) != 2 {
			t.Errorf("%s: left %q, with %q in the file", c.args, left, content)
		}
	}
}
