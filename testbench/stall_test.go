//go:build linux

package testbench

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/serialio"
	"pppq/testbench/internal/rig"
)

// A stall is a daemon whose line, whatever its kind, ends at a pty that the test
// can stop reading.
type stall struct {
	*rig.Daemon
	t   *testing.T
	far *serialio.Pty
}

// TestSIGTERMWithAStalledPeer stops reading the line for good, in each phase of
// each kind of line. "watched" is a tty with every watcher blocked as well.
func TestSIGTERMWithAStalledPeer(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"tty", "xoff", "pty", "notty", "socket", "rfc2217", "shim", "watched"} {
		for _, phase := range []string{"dialling", "negotiating", "up", "hanging up", "disconnecting"} {
			t.Run(kind+"/"+phase, func(t *testing.T) {
				if kind != "tty" || phase != "up" || testing.Short() {
					needLong(t)
				}
				t.Parallel()
				s := startStall(t, kind, phase)
				s.reach(kind, phase)
				start := time.Now()
				s.Signal(syscall.SIGTERM)
				s.WantExit(exitSignal)
				t.Logf("exited in %.1f s", time.Since(start).Seconds())
			})
		}
	}
}

func startStall(t *testing.T, kind, phase string) *stall {
	s := &stall{t: t, far: rig.NewPty(t)}
	ns, home, device := rig.NewNamespace(t), rig.NewHome(t), s.far.Name()
	// This heeds no polite signal, and writes more than any line holds.
	home.Script("gush", `trap '' TERM HUP; : >"$HOME/gushing"; yes`)
	script := map[string]string{"dialling": " connect ", "hanging up": " disconnect ", "disconnecting": " disconnect "}[phase]
	if script != "" {
		script += filepath.Join(home.Etc, "gush")
	}
	const link = " lcp-restart 0.5 lcp-max-configure 1000 "
	options := " local noauth " + aToB + link + script
	if phase == "negotiating" {
		options += " lcp-max-terminate 1000" // which must not be waited for
	}
	switch kind {
	case "shim":
		s.Daemon, _ = startShimBelowDaemon(t, device+" local"+script, link)
		return s
	case "notty":
		cmd := exec.Command("sh", "-c", `exec "$0" notty logfd 2 $1 <>"$2" >&0`, rig.Program(t, "pppqd"), options, device)
		cmd.Env = home.Env()
		s.Daemon = &rig.Daemon{Process: rig.Start(t, ns, "pppqd", cmd), Home: home, Net: ns}
		return s
	case "xoff":
		device += " xonxoff"
	case "pty":
		home.Script("relay", fmt.Sprintf("trap '' TERM HUP; cat %s & cat >%[1]s", device))
		device = "pty " + filepath.Join(home.Etc, "relay")
	case "socket":
		device = "socket " + serveSerial(t, ns, "tcp", device)
	case "rfc2217":
		device = "rfc2217://" + serveSerial(t, ns, "telnet(rfc2217),tcp", device)
	case "watched":
		for _, option := range []string{"logfile", "lqm-log", "record"} {
			device += " " + option + " " + fullFIFO(t)
		}
		device += " debug"
		for _, hook := range []string{"ip-up", "ip-down"} {
			home.Script(hook, fmt.Sprintf("trap '' TERM; while [ -d %s ]; do sleep 0.2; done", home.Etc))
		}
	}
	s.Daemon = home.StartDaemon(ns, "pppqd", device+options)
	return s
}

// serveSerial runs ser2net, with buffers that soon fill, and returns its address.
func serveSerial(t *testing.T, ns *rig.Namespace, accepter, device string) string {
	rig.NeedProgram(t, "ser2net", "ser2net")
	ns.Join(rig.NewNamespace(t), "lan", "203.0.113.2/24", "203.0.113.1/24") // it resolves no address with loopback alone
	for _, buffer := range []string{"tcp_rmem", "tcp_wmem"} {
		rig.Must(t, ns.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/"+buffer, []byte("8192 8192 8192"), 0) }))
	}
	config := filepath.Join(t.TempDir(), "ser2net.yaml")
	rig.Must(t, os.WriteFile(config, fmt.Appendf(nil,
		"connection: &line\n  accepter: %s,127.0.0.1,2217\n  connector: serialdev,%s,115200n81,local\n", accepter, device), 0o600))
	server := rig.Start(t, ns, "ser2net", exec.Command("ser2net", "-n", "-u", "-P", config+".pid", "-c", config))
	server.Await("it to listen", func() bool {
		sockets, _ := ns.Try("ss", "-Hltn")
		return sockets != ""
	})
	return "127.0.0.1:2217"
}

// fullFIFO returns a FIFO that has a reader, and no room.
func fullFIFO(t *testing.T) string {
	path := filepath.Join(rig.TempDir(t), "fifo")
	rig.Must(t, syscall.Mkfifo(path, 0o600))
	fd, err := syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	rig.Must(t, err)
	t.Cleanup(func() { _ = syscall.Close(fd) })
	for err == nil {
		_, err = syscall.Write(fd, make([]byte, 4096))
	}
	return path
}

// reach takes the daemon to phase, with its output held back.
func (s *stall) reach(kind, phase string) {
	s.AwaitStatus("its socket", func(s control.Status) bool { return s.PID != 0 })
	if kind == "watched" {
		defer s.stallClients()
	}
	if kind == "xoff" && phase == "dialling" {
		defer s.sendXOFF()
	}
	if phase == "dialling" {
		s.awaitGush()
		return
	}
	s.AwaitStatus("LCP to start", func(s control.Status) bool { return s.Phase == control.PhaseEstablish })
	if phase != "negotiating" {
		s.linkUp()
	}
	if kind == "xoff" {
		s.sendXOFF()
	}
	s.fill(phase != "negotiating")
	if phase == "disconnecting" {
		s.Signal(syscall.SIGHUP)
		s.awaitGush()
	}
}

func (s *stall) sendXOFF() {
	_ = s.far.SetDeadline(time.Time{})
	_, err := s.far.Write([]byte{0x13})
	rig.Must(s.t, err)
}

func (s *stall) awaitGush() {
	s.Await("the script to start", func() bool {
		_, err := os.Stat(filepath.Join(s.Home.Etc, "gushing"))
		return err == nil
	})
}

// linkUp joins a peer to the line until IP is up.
func (s *stall) linkUp() {
	near := rig.NewPty(s.t)
	var relays sync.WaitGroup
	relays.Go(func() { _, _ = io.Copy(near, s.far) })
	relays.Go(func() { _, _ = io.Copy(s.far, near) })
	defer func() {
		_, _ = s.far.SetDeadline(time.Now()), near.SetDeadline(time.Now())
		relays.Wait()
	}()
	rig.StartDaemon(s.t, rig.NewNamespace(s.t), "the peer", near.Name()+plainOptions+"asyncmap a0000 lcp-restart 0.5 "+bToA).AwaitUp()
	s.AwaitStatus("the network phase", func(s control.Status) bool { return s.Phase == control.PhaseNetwork })
}

// fill asks for long answers until no more leave: Echo-Replies if LCP is open,
// and else Configure-Rejects of an unassigned option.
func (s *stall) fill(open bool) {
	packet := make([]byte, 254)
	if copy(packet, []byte{1, 1, 0, 254, 200, 250}); open {
		copy(packet, []byte{9, 1, 0, 254, 0, 0})
	}
	var requests []byte
	for encoder := hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}); len(requests) < 16<<10; {
		requests = encoder.Append(requests, hdlc.LCP, packet)
	}
	var last uint64
	still := 0
	s.AwaitStatus("the line to fill", func(status control.Status) bool {
		_ = s.far.SetDeadline(time.Now().Add(time.Second))
		_, _ = s.far.Write(requests) // a relay that is stuck may take no more
		if still++; status.Out.WireOctets != last {
			last, still = status.Out.WireOctets, 0
		}
		return still > 3
	})
}

// stallClients leaves a client in mid-request, and others that read nothing.
func (s *stall) stallClients() {
	sockets, _ := filepath.Glob(filepath.Join(s.Home.Run, "*.sock"))
	for _, request := range []string{"sta", "status\n", "traces\n", "capture\n"} {
		conn, err := net.Dial("unix", sockets[0])
		rig.Must(s.t, err)
		s.t.Cleanup(func() { conn.Close() })
		_, err = io.WriteString(conn, request)
		rig.Must(s.t, err)
	}
}
