//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"pppq/hdlc"
	"pppq/internal/history"
	"pppq/internal/socket"
	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/serialio"
)

// greeter is a protocol that says hello.
type greeter struct{ heard func(string) }

func (greeter) Number() hdlc.Protocol     { return 0x4001 }
func (greeter) Up(send func([]byte) bool) { send([]byte("hello")) }
func (g greeter) Receive(info []byte)     { g.heard(string(info)) }
func (greeter) Down()                     {}

type pessimist struct{}

func (pessimist) Judge(lqm.Quality, lqm.Period) lqm.Quality { return lqm.Bad }

// testPlugin uses every part of Plugin, and prints what it sees.
func testPlugin() Plugin {
	if os.Getenv("PPPQ_TEST_PLUGIN") == "" {
		return Plugin{}
	}
	return Plugin{
		Protocols: []pppd.Protocol{greeter{func(s string) { fmt.Println("heard", s) }}},
		Policy:    pessimist{},
		OnRecord:  func(r control.Record) { fmt.Println("record", r.Kind, r.Quality) },
		OnFrame: func(f pppd.Frame) {
			if f.Protocol == 0x4001 && f.Outbound {
				fmt.Println("frame", string(f.Info))
			}
		},
	}
}

// A bench is a daemon's folders, and a pty whose master is the peer's end.
type bench struct {
	etc
	t   *testing.T
	pty *serialio.Pty
	env []string
}

func newBench(t *testing.T) *bench {
	needKernel(t)
	b := &bench{etc: etc(t.TempDir()), t: t}
	b.env = append(os.Environ(), roleVariable+"=daemon", "PPPQ_ETC="+b.path(""), "HOME="+b.path(""), "PPPQ_RUN="+b.path(""))
	b.plug()
	return b
}

// plug makes the device appear.
func (b *bench) plug() {
	pty, err := serialio.OpenPty()
	must(b.t, err)
	b.t.Cleanup(func() { _ = pty.Close() })
	b.pty = pty
	must(b.t, os.Symlink(pty.Name(), b.path("tty")))
}

func (b *bench) unplug() {
	must(b.t, os.Remove(b.path("tty")))
	_ = b.pty.Close()
}

// start runs the daemon, with its output in the file "log".
func (b *bench) start(options string, more ...string) *exec.Cmd {
	log, err := os.Create(b.path("log"))
	must(b.t, err)
	defer log.Close()
	args := slices.Concat([]string{"pppd", b.path("tty"), "noauth", "10.2.0.1:10.2.0.2"}, strings.Fields(options), more)
	cmd := &exec.Cmd{Path: "/proc/self/exe", Args: args, Env: b.env, Stdout: log, Stderr: log}
	must(b.t, cmd.Start())
	b.t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	return cmd
}

func (b *bench) wantExit(cmd *exec.Cmd, want exitStatus) {
	b.t.Helper()
	_ = cmd.Wait()
	if got := cmd.ProcessState.ExitCode(); got != int(want) {
		b.t.Errorf("exit status %d, want %d; the log:\n%s", got, want, b.read("log"))
	}
}

type noHost struct{}

func (noHost) Up(pppd.Network) error { return nil }
func (noHost) Down(pppd.Network)     {}
func (noHost) Deliver([]byte) error  { return nil }

// answer runs a peer for one call. It closes the pty when the call ends.
func (b *bench) answer(protocols ...pppd.Protocol) {
	cfg := pppd.DefaultConfig()
	cfg.LCP.Silent, cfg.Protocols = true, protocols
	link, err := pppd.NewLink(b.pty, pppd.NewInterface(noHost{}), cfg)
	must(b.t, err)
	go func() { _ = link.Run(context.Background()) }()
}

func TestPlugin(t *testing.T) {
	b := newBench(t)
	b.env = append(b.env, "PPPQ_TEST_PLUGIN=1")
	b.hook(t, "lqm-bad", "$LQM_QUALITY")
	b.answer(greeter{func(string) {}})
	cmd := b.start("nodetach lqr-period 0.1 lqm-log /dev/full")
	for _, line := range []string{"heard hello", "frame hello", "record quality bad", "lqm-log: write /dev/full: no space left"} {
		b.await(t, "log", line)
	}
	b.await(t, "calls", "lqm-bad bad")
	must(t, cmd.Process.Signal(syscall.SIGTERM))
	b.wantExit(cmd, exitSignal)
}

func TestExitStatuses(t *testing.T) {
	for _, c := range []struct {
		options, command string
		status           exitStatus
		line             string
	}{
		{"nodetach init", "exit 4", exitInit, "Initializer script failed"},
		{"nodetach connect", "echo dialling >&2; exit 5", exitConnect, "dialling\nConnect script failed: exit status 5"},
		{"updetach connect", "exit 4", exitConnect, "Connect script failed"},
		{"nodetach persist holdoff 0 maxfail 2 connect", "exit 4", exitConnect, "Giving up after 2 failed calls"},
		{"nodetach idle", "0.2", exitIdle, "lack of activity"},
		{"nodetach 1200 lqr-period 1 maxconnect", "0.2", exitMaxConnect, "45.8% of a 1200 baud line on reports; use 9.17 or more"},
		{"lqm-policy", "6/5", exitOptions, "pppd: lqm-policy 6/5: want K/N"},
		{"lock", "/dev/null", exitOpen, "not a serial port"},
	} {
		t.Run(c.options, func(t *testing.T) {
			b := newBench(t)
			b.answer()
			b.wantExit(b.start(c.options, c.command), c.status)
			b.await(t, "log", c.line)
		})
	}
}

func TestSignalEndsTheConnectScript(t *testing.T) {
	b := newBench(t)
	cmd := b.start("nodetach connect", "trap 'echo caught >&2; exit 1' INT; echo waiting >&2; while :; do sleep 0.05; done")
	b.await(t, "log", "waiting")
	must(t, cmd.Process.Signal(syscall.SIGINT))
	b.wantExit(cmd, exitSignal)
	b.await(t, "log", "caught")
}

func TestBuiltinChat(t *testing.T) {
	b := newBench(t)
	b.env = append(b.env, "PATH="+b.path("nothing"))
	cmd := b.start("nodetach connect", "chat '' ATZ && /usr/local/sbin/chat ABORT BUSY '' ATD1 CONNECT")
	got := make([]byte, len("ATZ\rATD1\r"))
	if _, err := io.ReadFull(b.pty, got); err != nil || string(got) != "ATZ\rATD1\r" {
		t.Fatalf("the modem got %q, %v", got, err)
	}
	_, _ = io.WriteString(b.pty, "BUSY\r\n")
	b.wantExit(cmd, exitConnect)
	b.await(t, "log", "exit status 4")
	if left := b.leftBehind(); len(left) != 2 {
		t.Errorf("left %v", left)
	}
}

// leftBehind lists the files in the daemon's folder, but for its history and traces.
func (b *bench) leftBehind() []os.DirEntry {
	left, _ := os.ReadDir(b.path(""))
	return slices.DeleteFunc(left, func(e os.DirEntry) bool {
		return strings.HasSuffix(e.Name(), history.Suffix) || strings.HasSuffix(e.Name(), socket.TraceSuffix)
	})
}

func TestUpdetach(t *testing.T) {
	b := newBench(t)
	b.answer()
	b.wantExit(b.start("updetach lock unit 3 linkname hill password hush"), exitOK)
	pid, err := strconv.Atoi(strings.TrimSpace(b.read("ppp3.pid")))
	must(t, err)
	daemon, _ := os.FindProcess(pid)
	defer func() { _ = daemon.Kill() }()
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	if got, want := b.read("ppp-hill.pid")+string(name), fmt.Sprintf("%d\nppp3\npppd\n", pid); got != want {
		t.Errorf("pid file and name are %q, want %q", got, want)
	}
	if args, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); !strings.HasSuffix(string(args), "password\x00????\x00") {
		t.Errorf("the command line reads %q", args)
	}
	if got := ip(t, "route get 10.2.0.2"); !strings.Contains(got, "dev ppp3") {
		t.Errorf("detached before the link was up: %s", got)
	}
	must(t, daemon.Signal(syscall.SIGTERM))
	eventually(t, "all but the log and the device to go", func() bool {
		return len(b.leftBehind()) == 2
	})
}

func TestPersistOutlastsTheDevice(t *testing.T) {
	b := newBench(t)
	b.hook(t, "ip-up", "")
	b.hook(t, "ip-down", "")
	b.unplug()
	cmd := b.start("nodetach persist maxfail 1 holdoff 3600")
	b.await(t, "log", "Waiting for the device")
	b.plug()
	b.answer()
	b.await(t, "calls", "ip-up")
	b.unplug()
	b.await(t, "log", "Waiting 1h0m0s")
	eventually(t, "a second wait", func() bool { return strings.Count(b.read("log"), "Waiting for the device") == 2 })
	b.plug()
	b.answer()
	b.await(t, "calls", "ip-up \nip-down \nip-up \n")
	must(t, cmd.Process.Signal(syscall.SIGTERM))
	b.wantExit(cmd, exitSignal)
}

func TestOrders(t *testing.T) {
	b := newBench(t)
	t.Setenv("PPPQ_RUN", b.path(""))
	b.hook(t, "ip-up", "")
	b.answer()
	cmd := b.start("nodetach holdoff 3600 lcp-restart 0.5")
	b.await(t, "calls", "ip-up")
	d, err := control.Find(t.Context(), b.pty.Name())
	must(t, err)
	must(t, d.SetDebug(t.Context(), true))
	capture, err := d.Capture(t.Context())
	must(t, err)
	defer capture.Close()

	loan, err := d.Borrow(t.Context())
	must(t, err)
	b.await(t, "log", "sent [LCP TermReq")
	port, err := serialio.Open(b.path("tty"), serialio.Config{})
	must(t, err) // it would be busy if the daemon still had it
	_ = port.Close()
	if _, err := d.Borrow(t.Context()); err == nil || d.Redial(t.Context()) == nil {
		t.Error("took another order during the loan")
	}
	b.unplug()
	b.plug()
	must(t, loan.Close())
	eventually(t, "a second call", func() bool { return strings.Count(b.read("log"), "Connect: ") == 2 })
	must(t, d.Redial(t.Context()))
	eventually(t, "a third call", func() bool { return strings.Count(b.read("log"), "Connect: ") == 3 })
	b.answer()
	b.await(t, "calls", "ip-up \nip-up \n")

	b.unplug()
	b.wantExit(cmd, exitHangup)
	seen := map[hdlc.Protocol]bool{}
	for f, err := capture.Next(); !errors.Is(err, io.EOF); f, err = capture.Next() {
		must(t, err)
		seen[f.Protocol] = true
	}
	if !seen[hdlc.LCP] || !seen[hdlc.IPCP] {
		t.Errorf("captured only %v", seen)
	}
	traces, err := control.LeftTraces("ppp0")
	if err != nil || len(traces) != 1 || !strings.Contains(traces[0].Cause, "Modem hangup") || traces[0].Frames[0].Protocol != hdlc.LCP {
		t.Errorf("left %v, %v", traces, err)
	}
}

func TestDemandAndSystemd(t *testing.T) {
	b := newBench(t)
	systemd, err := net.ListenPacket("unixgram", "@pppq-test")
	must(t, err)
	defer systemd.Close()
	await := func(want string) {
		buf := make([]byte, 1024)
		for n := 0; !strings.Contains(string(buf[:n]), want); {
			n, _, err = systemd.ReadFrom(buf)
			must(t, err)
		}
	}
	b.env = append(b.env, "NOTIFY_SOCKET=@pppq-test", "WATCHDOG_USEC=100000")
	b.answer()
	cmd := b.start("nodetach demand nopersist idle 0.2")
	await("READY=1")
	for range 3 {
		await("WATCHDOG=1")
	}
	if strings.Contains(b.read("log"), "Starting link") {
		t.Error("called without traffic")
	}
	conn, err := net.Dial("udp", "10.2.0.2:9")
	must(t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("wake up"))
	must(t, err)
	await("STATUS=Connected on ppp0")
	b.wantExit(cmd, exitIdle) // although nobody takes its messages any more
}
