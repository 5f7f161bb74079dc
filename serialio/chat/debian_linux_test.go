package chat

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/serialio"
)

const debianChat = "/usr/sbin/chat"

// TestMain lets the test binary stand in for the command.
func TestMain(m *testing.M) {
	if os.Getenv("CHAT_TEST_MAIN") == "1" {
		os.Exit(Main(os.Args[1:]))
	}
	if err := flag.Set("test.parallel", "8"); err != nil { // these tests mostly wait
		panic(err)
	}
	os.Exit(m.Run())
}

// scene is a command line and a modem for it to talk to.
type scene struct {
	name   string
	args   []string
	script string // if set, it is given with -f
	// modem alternates what the modem waits for and what it then says.
	modem []string
	// signal is sent once the modem has heard all that it waits for, before its
	// last words.
	signal syscall.Signal
	// stderr says that standard error must agree too.
	stderr bool
	status int // from the manual
}

type outcome struct {
	status               int
	sent, unread, stderr string
	report               string
}

var scenes = []scene{
	{name: "no script"},
	{name: "dial", script: "ABORT BUSY\n'' ATZ\nOK ATD*99#\nCONNECT ''\n",
		modem: []string{"ATZ\r", "\r\nOK\r\n", "#\r", "\r\nCONNECT 9600\r\n"}},
	{name: "ends on an expect", args: []string{"", "AT", "CONNECT"}, modem: []string{"AT\r", "CONNECT\r\n~}#"}},
	{name: "quotes and comments", script: "# note 'x\n\t\"\" 'a b'''\"c\\\"d\"\n\n'' e\"f\"#g '' #h\n '' 'i\\'j'\n''"},
	{name: "escapes sent", script: `'' \b\n\r\s\t\\\N\0\101\1012\7\134\377\400\x\-\8 '' a\cb '' c\c '' \qd\pe\Kf '' g\`},
	{name: "carets", script: `'' ^A^z^[^@\^x^^ '' a^`},
	{name: "escapes expected", script: `'' go a\sb\tc\\d\r\101\-^A\Ne\cf\d\0\q\T\ yes`,
		modem: []string{"go\r", "a b\tc\\d\rA-\x01Necfd\\T."}},
	{name: "numbers", args: []string{"-T", `1\p2\\^A`, "-U55"}, script: `'' D\T,\U`},
	{name: "no numbers", script: `'' D\T,\U`},
	{name: "empty number", args: []string{"-T", ""}, script: `'' D\T,`},
	{name: "variables", args: []string{"-E"}, script: `TIMEOUT $WAIT '' $APN,$UNSET,\$APN,${APN},$APN_2$ $APN ok`,
		modem: []string{"\r", "an.example"}},
	{name: "variables need -E", script: `'' $APN\$`},
	{name: "EOT and BREAK", script: `'' EOT '' BREAK '' EOTx`},
	{name: "from a file", script: `'' @reply '' '@ reply' '' @`},
	{name: "from a missing file", script: `'' a '' @nothing`, status: 1},
	{name: "first abort", script: `ABORT ERROR ABORT '+CME ERROR:' '' AT OK x`, modem: []string{"AT\r", "+CME ERROR: 3\r\n"}, status: 4},
	{name: "third abort", script: `ABORT A1 ABORT A2 ABORT NO\sCARRIER '' AT OK-x-OK`, modem: []string{"AT\r", "NO CARRIER\r\n"}, status: 6},
	{name: "expect beats abort", script: `ABORT OK '' AT OK x`, modem: []string{"AT\r", "OK"}},
	{name: "cleared abort", script: `ABORT BUSY ABORT ERROR CLR_ABORT BUSY '' AT OK`, modem: []string{"AT\r", "BUSY ERROR"}, status: 4},
	{name: "abort does not span expects", script: `ABORT OKAY '' AT OK x Z y`, modem: []string{"AT\r", "OKAYZ"}},
	{name: "too many aborts", script: strings.Repeat("ABORT X\n", 51), status: 2},
	{name: "timeout", args: []string{"-t1", "OK", "x"}, status: 3},
	{name: "TIMEOUT", script: `TIMEOUT 1s OK x`, status: 3},
	{name: "sub-expect not needed", script: `'' AT OK-no-OK yes`, modem: []string{"AT\r", "OK"}},
	{name: "sub-expects", script: `TIMEOUT 3 ogin:--ogin:-b\-c-ogin: me`, modem: []string{"b-c\r", "login: "}},
	{name: "sub-expect fails", script: `TIMEOUT 2 OK-a-OK b`, status: 3},
	{name: "sub-send last", script: `TIMEOUT 2 OK-a b`},
	{name: "dash last", script: `TIMEOUT 1 OK- b`, status: 3},
	{name: "dash first", script: `'' a -x-y b`},
	{name: "pause outlasts the timeout", script: `TIMEOUT 2 '' a\d\d\db`, status: 1},
	{name: "parity", script: `'' AT OK x`, modem: []string{"AT\r", "\xcf\xcb"}},
	{name: "long text", script: `'' AT needle x`, modem: []string{"AT\r", strings.Repeat("needl", 700) + "e"}},
	{name: "keyword as a reply", script: `'' ABORT '' TIMEOUT ABORT`},
	{name: "SAY", script: `SAY "one\n" SAY two\c SAY \T\d '' x`, stderr: true},
	{name: "REPORT", script: `REPORT +CSQ REPORT CONNECT REPORT NOT CLR_REPORT NOT '' AT OK D CONNECT`, stderr: true,
		modem: []string{"AT\r", "NOT\r\n+CSQ: 9,0\r\n+CSQ: 1\r\nOK", "D\r", "CONNECT 9600/ARQ\r\n~"}},
	{name: "report file", args: []string{"-r", "report"}, script: `REPORT CON '' AT CONNECT`, modem: []string{"AT\r", "CONNECT 96"}},
	{name: "ECHO", script: `'' AT OK a ECHO ON two b ECHO OFF three c ECHO ON 4\n`, stderr: true,
		modem: []string{"AT\r", "OK one\x1b\r\ntwo three 4\n"}},
	{name: "-e", args: []string{"-e", "", "AT", "OK"}, stderr: true, modem: []string{"AT\r", "hi\r\nOK"}},
	{name: "-v", args: []string{"-vs"}, script: `ABORT BUSY TIMEOUT 0 '' \qAT\d '' D OK`, stderr: true,
		modem: []string{"D\r", "x\r\nBUSY"}, status: 4},
	{name: "end of options", args: []string{"--", "", "-v"}},
	{name: "unknown option", args: []string{"-x"}, status: 1},
	{name: "missing value", args: []string{"-t"}, status: 1},
	{name: "missing script", args: []string{"-f", "nothing"}, status: 1},
	{name: "two scripts", args: []string{"-f", "reply", "OK"}, status: 1},
	{name: "open quote", script: `'' 'AT`, status: 1},
	{name: "SIGTERM", script: `'' AT\c OK`, modem: []string{"AT", ""}, signal: syscall.SIGTERM, status: 2},
	{name: "SIGINT", script: `'' AT\c OK`, modem: []string{"AT", ""}, signal: syscall.SIGINT, status: 2},
	{name: "HANGUP ON", script: `HANGUP OFF HANGUP ON '' AT\c OK`, modem: []string{"AT", ""}, signal: syscall.SIGHUP, status: 2},
	{name: "HANGUP OFF", script: `HANGUP OFF '' AT OK \dx`, modem: []string{"AT\r", "OK"}, signal: syscall.SIGHUP},
}

func TestSameAsDebian(t *testing.T) {
	if _, err := os.Stat(debianChat); err != nil {
		if os.Getenv("PPPQ_TEST_ALL") == "1" {
			t.Fatal(err)
		}
		t.Skip("needs chat (Debian package ppp)")
	}
	self, err := os.Executable()
	must(t, err)
	for _, s := range scenes {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			ours, debian := s.play(t, self), s.play(t, debianChat)
			if ours != debian || ours.status != s.status {
				t.Errorf("want status %d\n  ours %#v\nDebian %#v", s.status, ours, debian)
			}
		})
	}
}

var timestamp = regexp.MustCompile(`\w{3} \d\d \d\d:\d\d:\d\d`)

func (s scene) play(t *testing.T, program string) outcome {
	const endMark = "<end>"
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "reply"), []byte("pass\\sword\n"), 0o600))
	args := append([]string{"-S"}, s.args...)
	if s.script != "" {
		must(t, os.WriteFile(filepath.Join(dir, "script"), []byte(s.script), 0o600))
		args = append(args, "-f", "script")
	}
	pty, err := serialio.OpenPty()
	must(t, err)
	defer pty.Close()
	must(t, pty.SetDeadline(time.Now().Add(2*time.Minute)))
	tty, err := os.OpenFile(pty.Name(), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	defer tty.Close()
	tty.Fd() // makes it blocking, as Debian's chat needs

	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = dir, tty, tty, &stderr
	cmd.Env = []string{"CHAT_TEST_MAIN=1", "APN=an.example", "APN_2=two", "WAIT=50", "GORACE=atexit_sleep_ms=0"}
	must(t, cmd.Start())

	var o outcome
	for i := 0; i < len(s.modem); i += 2 {
		o.sent += readUntil(t, pty, s.modem[i])
		if s.signal != 0 && i == len(s.modem)-2 {
			must(t, cmd.Process.Signal(s.signal))
		}
		_, err := io.WriteString(pty, s.modem[i+1])
		must(t, err)
	}
	if err := cmd.Wait(); !errors.As(err, new(*exec.ExitError)) {
		must(t, err)
	}
	o.status = cmd.ProcessState.ExitCode()

	// A mark sent each way shows where the program's share of the bytes ends.
	_, err = io.WriteString(tty, endMark)
	must(t, err)
	o.sent += readUntil(t, pty, endMark)
	_, err = io.WriteString(pty, endMark)
	must(t, err)
	o.unread = readUntil(t, tty, endMark)

	if s.stderr {
		o.stderr = timestamp.ReplaceAllString(stderr.String(), "TIME")
	}
	if report, err := os.ReadFile(filepath.Join(dir, "report")); err == nil {
		o.report = timestamp.ReplaceAllString(string(report), "TIME")
	}
	return o
}

func readUntil(t *testing.T, r io.Reader, end string) string {
	t.Helper()
	var got []byte
	for b := make([]byte, 1); !endsWith(got, end); got = append(got, b[0]) {
		if _, err := r.Read(b); err != nil {
			t.Fatalf("waiting for %q after %q: %v", end, got, err)
		}
	}
	return string(got)
}
