//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/userstack"
	"pppq/serialio"
)

var peerAddress = netip.MustParseAddr("10.0.2.2")

// runningPeer is "pppq peer --local-only" on a pty of its own.
type runningPeer struct {
	t        testing.TB
	device   string
	keyboard io.Writer

	mu  sync.Mutex
	log string // what await has not yet passed
}

func startPeer(t testing.TB, flags ...string) *runningPeer {
	t.Setenv("PPPQ_RUN", t.TempDir())
	stdin, keyboard := io.Pipe()
	p := &runningPeer{t: t, device: filepath.Join(t.TempDir(), "board"), keyboard: keyboard}
	status := make(chan int)
	go func() {
		status <- run(t.Context(), append([]string{"peer", "pty:" + p.device, "--local-only"}, flags...), stdin, io.Discard, p)
	}()
	t.Cleanup(func() {
		if got := <-status; got != 0 {
			t.Errorf("exit status %d", got)
		}
		_ = keyboard.Close()
	})
	p.await("Ctrl-C stops")
	return p
}

func (p *runningPeer) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log += string(text)
	return len(text), nil
}

func (p *runningPeer) await(text string) {
	p.t.Helper()
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		p.mu.Lock()
		seen, rest, found := strings.Cut(p.log, text)
		if found {
			p.log = rest
		}
		p.mu.Unlock()
		if found {
			return
		}
		if time.Since(start) > time.Minute {
			p.t.Fatalf("the peer never said %q, but:\n%s", text, seen)
		}
	}
}

func (p *runningPeer) order(command string) {
	p.t.Helper()
	fmt.Fprintln(p.keyboard, command)
	p.await(command)
}

func (p *runningPeer) open() *serialio.Port {
	port, err := serialio.Open(p.device, serialio.Config{})
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { _ = port.Close() })
	return port
}

// startBoard runs a link on port. The channel gets its cause.
func startBoard(t testing.TB, port io.ReadWriteCloser, password string) (*userstack.Stack, <-chan *pppd.Cause) {
	config := pppd.DefaultConfig()
	config.Auth.User, config.Auth.Password = "board", &password
	config.LCP.Limits.Restart, config.LCP.Limits.MaxConfigure = 200*time.Millisecond, 300
	config.IPCP.Limits = config.LCP.Limits
	stack := userstack.New(userstack.Config{})
	t.Cleanup(func() { _ = stack.Close() })
	link, err := pppd.NewLink(port, stack.Interface(), config)
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan *pppd.Cause, 1)
	go func() { ended <- link.Run(context.Background()) }()
	return stack, ended
}

func ping(t testing.TB, board *userstack.Stack, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	_, err := board.Ping(ctx, peerAddress, 56)
	return err
}

func wantPing(t testing.TB, board *userstack.Stack) {
	t.Helper()
	if err := ping(t, board, time.Minute); err != nil {
		t.Fatal(err)
	}
}

func TestPeerServesABoardThroughAReset(t *testing.T) {
	p := startPeer(t, "--auth", "chap", "--user", "board", "--password", "secret", "--to-board", "drop:ipcp:configure-ack:1")
	port := p.open()
	board, ended := startBoard(t, port, "secret")
	p.await("to-board=drop:ipcp:configure-ack:1 struck number 1")
	p.await("remote IP address 10.0.2.15")
	wantPing(t, board)

	d, err := control.Find(t.Context(), p.device)
	if err != nil || d.Status.Phase != control.PhaseNetwork || *d.Status.PeerName != "board" {
		t.Fatalf("the status is %+v, %v", d, err)
	}
	capture, err := d.Capture(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer capture.Close()

	_ = port.Close()
	t.Log("the first board stops:", <-ended)
	board, ended = startBoard(t, p.open(), "secret")
	wantPing(t, board)
	if _, err := capture.Next(); err != nil {
		t.Errorf("capture: %v", err)
	}

	p.order("hangup")
	if cause := <-ended; cause.Reason != pppd.ReasonPeerRequested {
		t.Errorf("after hangup, the board's link ended with %v", cause)
	}
	_, ended = startBoard(t, p.open(), "wrong")
	if cause := <-ended; cause.Reason != pppd.ReasonAuthFailed {
		t.Errorf("with a wrong password, the board's link ended with %v", cause)
	}
}

func TestPeerPlaysAModem(t *testing.T) {
	p := startPeer(t, "--modem", "--sim", "absent", "--at", "1ms signal=-101", "--reply", "AT+OWN|+OWN: 7|OK")
	port := p.open()
	replies := bufio.NewReader(port)
	chat := func(command, want string) {
		t.Helper()
		fmt.Fprint(port, command+"\r")
		_ = port.SetReadDeadline(time.Now().Add(time.Minute))
		defer port.SetReadDeadline(time.Time{}) //nolint:errcheck // the port is open
		for heard := ""; !strings.Contains(heard, want); {
			text, err := replies.ReadString('\n')
			if err != nil {
				t.Fatalf("%s got %q, want %q", command, heard, want)
			}
			heard += text
		}
	}
	p.await("signal=-101")
	chat("AT+OWN", "+OWN: 7\r\n\r\nOK")
	chat("AT+CPIN?", "ERROR")
	p.order("sim=ready")
	chat("AT+CSQ", "+CSQ: 6,") // TS 27.007 §8.5: -113 dBm, and 2 dB for each step
	chat("ATD*99#", "CONNECT")
	board, ended := startBoard(t, port, "")
	wantPing(t, board)

	p.order("registration=searching")
	if ping(t, board, 100*time.Millisecond) == nil {
		t.Error("a ping passed without registration")
	}
	p.order("mend")
	wantPing(t, board)
	p.order("no-carrier")
	if cause := <-ended; !strings.Contains(cause.Text, "NO CARRIER") {
		t.Errorf("the board's link ended with %v", cause)
	}
}

func TestPeerRefusesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--speed 0":                  "not a baud rate",
		"--local 10.0.2.15":          "two different IPv4",
		"--remote ::1":               "two different IPv4",
		"--auth pap":                 "needs --user",
		"--auth eap":                 "use pap",
		"--user me":                  "need --auth",
		"--password-file missing":    "--password-file",
		"--forward 80":               "HOSTPORT:BOARDPORT",
		"--host a=b":                 "IPv4 address",
		"--sim absent":               "needs --modem",
		"--pin 1234":                 "need --modem",
		"--modem --reply OK":         "lines of its reply",
		"--modem --sim gone":         "ready, absent",
		"--modem --quirk odd":        "chatty",
		"--modem --signal 20":        "-140 to -20",
		"--at 1s,reboot":             "needs --modem",
		"--at hangup":                "with its unit",
		"--to-board drop:lcp:echo:1": "echo-reply",
	} {
		var stderr bytes.Buffer
		status := run(t.Context(), strings.Fields("peer listen:0 "+flags), strings.NewReader("quit"), io.Discard, &stderr)
		if status != exitUsage || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: status %d and %q, want %q", flags, status, &stderr, want)
		}
	}
}

// BenchmarkPeer carries TCP between a board and loopback, on an unpaced pty. The
// board runs in this process too.
func BenchmarkPeer(b *testing.B) {
	block := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(block)
	for _, direction := range []string{"to-board", "from-board"} {
		b.Run(direction, func(b *testing.B) {
			board, _ := startBoard(b, startPeer(b).open(), "")
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				b.Fatal(err)
			}
			defer listener.Close()
			receiver, err := board.Dial(b.Context(), "tcp", fmt.Sprint(peerAddress, ":", listener.Addr().(*net.TCPAddr).Port))
			if err != nil {
				b.Fatal(err)
			}
			defer receiver.Close()
			sender, err := listener.Accept()
			if err != nil {
				b.Fatal(err)
			}
			defer sender.Close()
			if direction == "from-board" {
				sender, receiver = receiver, sender
			}
			go func() {
				for err := error(nil); err == nil; {
					_, err = sender.Write(block)
				}
			}()
			for b.Loop() {
				if _, err := io.CopyN(io.Discard, receiver, int64(len(block))); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(8*float64(b.N*len(block))/1e6/b.Elapsed().Seconds(), "Mbit/s")
		})
	}
}
