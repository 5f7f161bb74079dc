//go:build linux

package testbench

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/serialio"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

const plainOptions = " 115200 noauth local "

// wantRefusal checks that the daemon exits with status, and prints only one
// line, which gives the cause and, behind a semicolon, the next step.
func wantRefusal(t *testing.T, p *rig.Process, status int, cause string) {
	t.Helper()
	p.WantExit(status)
	if log := p.Log(); strings.Count(log, "\n") != 1 || !strings.Contains(log, cause) || !strings.Contains(log, "; ") {
		t.Errorf("want one line with %q and the next step", cause)
	}
}

// startWithout runs pppqd as root, but without some of root's capabilities.
func startWithout(t *testing.T, capabilities, device string) *rig.Process {
	t.Helper()
	ns := rig.NewNamespace(t)
	rig.NeedProgram(t, "setpriv", "util-linux")
	args := []string{"--bounding-set", capabilities, "--inh-caps", "-all", rig.Program(t, "pppqd")}
	cmd := exec.Command("setpriv", append(args, strings.Fields(device+plainOptions+"nodetach "+aToB)...)...)
	cmd.Env = rig.NewHome(t).Env()
	return rig.Start(t, ns, "pppqd", cmd)
}

func TestMissingDevice(t *testing.T) {
	t.Parallel()
	device := filepath.Join(t.TempDir(), "ttyUSB0")
	d := rig.StartDaemon(t, rig.NewNamespace(t), "pppqd", device+plainOptions+aToB)
	wantRefusal(t, d.Process, exitOpenFailed, device+": no such device")
	wantNothingLeft(t, d)
}

func TestBusyDevice(t *testing.T) {
	t.Parallel()
	ns, device := rig.NewNamespace(t), rig.NewPty(t).Name()
	port, err := serialio.Open(device, serialio.Config{})
	rig.Must(t, err)
	defer port.Close()
	d := rig.StartDaemon(t, ns, "pppqd", device+plainOptions+aToB)
	wantRefusal(t, d.Process, exitOpenFailed, fmt.Sprintf("in use by process %d", os.Getpid()))
	wantNothingLeft(t, d)
}

func TestLockedDeviceIsFreeAfterSIGKILL(t *testing.T) {
	t.Parallel()
	ns, home, cable := rig.NewNamespace(t), rig.NewHome(t), rig.NewCable(t, line.Settings{})
	options := cable.A + plainOptions + "lock " + aToB
	first := home.StartDaemon(ns, "the first", options)
	first.AwaitStatus("LCP to start", func(s control.Status) bool { return s.Phase == control.PhaseEstablish })
	second := home.StartDaemon(ns, "the second", options)
	wantRefusal(t, second.Process, exitLockFailed, fmt.Sprintf("in use by process %d (pppqd)", first.PID()))

	first.Signal(syscall.SIGKILL)
	first.Wait()
	third := home.StartDaemon(ns, "the third", options)
	rig.StartDaemon(t, rig.NewNamespace(t), "the peer", cable.B+plainOptions+bToA)
	third.AwaitUp()
}

func TestForbiddenDevice(t *testing.T) {
	t.Parallel()
	device := rig.NewPty(t).Name()
	rig.Must(t, os.Chmod(device, 0))
	wantRefusal(t, startWithout(t, "-dac_override,-dac_read_search", device), exitOpenFailed, device+": permission denied")
}

func TestNoRightToMakeAnInterface(t *testing.T) {
	t.Parallel()
	wantRefusal(t, startWithout(t, "-net_admin", rig.NewPty(t).Name()), exitNotRoot, "CAP_NET_ADMIN")
}

func TestSIGTERMWithNoPeer(t *testing.T) {
	t.Parallel()
	d := rig.StartDaemon(t, rig.NewNamespace(t), "pppqd", rig.NewPty(t).Name()+plainOptions+aToB)
	d.AwaitStatus("LCP to start", func(s control.Status) bool { return s.Phase == control.PhaseEstablish })
	d.Signal(syscall.SIGTERM)
	d.WantExit(exitSignal)
	wantNothingLeft(t, d)
}

func TestLoopedBackLine(t *testing.T) {
	t.Parallel()
	ns, pty := rig.NewNamespace(t), rig.NewPty(t)
	go func() { _, _ = io.Copy(pty, pty) }() // until the pty is closed
	d := rig.StartDaemon(t, ns, "pppqd", pty.Name()+plainOptions+aToB)
	d.WantExit(exitLoopback)
	d.AwaitLog("Serial line is looped back: our own frames return; ")
}

func TestUnpluggedLine(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+plainOptions+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+plainOptions+bToA)
	a.AwaitUp()
	cable.Unplug()
	a.WantExit(exitHangup)
	// A failure leaves its last frames, for pppq capture, and nothing else.
	rig.Must(t, os.Remove(filepath.Join(a.Home.Run, "ppp0.traces.json")))
	wantNothingLeft(t, a)
}

// TestNoise pours rubbish into an open link. The daemon must not grow or fill
// its log, and the link must work afterwards.
func TestNoise(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	// With Deflate, the first packet after a spoilt one is rightly lost too.
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+plainOptions+"noccp "+aToB)
	b := rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+plainOptions+"noccp "+bToA)
	a.AwaitUp()
	b.AwaitUp()

	// Writes to b's device join b's own output.
	tap, err := os.OpenFile(cable.B, os.O_WRONLY|syscall.O_NOCTTY, 0)
	rig.Must(t, err)
	defer tap.Close()
	rig.Must(t, tap.SetDeadline(time.Now().Add(rig.Patience)))
	const rounds, tolerance = 8, 8 << 20 // a round is over 4 MB
	var settled int
	for round := range rounds {
		_, err := tap.Write(rubbish(uint8(round)))
		rig.Must(t, err)
		if round == 1 {
			settled = resident(t, a.PID())
		}
	}
	a.Net.WantPing(addrB, fullSize) // the answers queue behind the last of the noise
	if grown := resident(t, a.PID()) - settled; grown > tolerance {
		t.Errorf("the daemon grew by %d KiB", grown>>10)
	}
	if size := len(a.Log()); size > 64<<10 {
		t.Errorf("the noise made %d KiB of log", size>>10)
	}
	if s := a.Status(); s.In.Errors == nil || *s.In.Errors < 1000 {
		t.Errorf("the noise was not counted as damaged frames: %+v", s.In)
	}
}

// rubbish returns random octets, an endless frame, runs of flags and escapes,
// and well-framed nonsense.
func rubbish(seed uint8) []byte {
	source := rand.NewChaCha8([32]byte{seed})
	random := func(n int) []byte {
		b := make([]byte, n)
		_, _ = source.Read(b)
		return b
	}
	out := random(2 << 20)
	out = append(out, bytes.Repeat([]byte("no flag "), 2<<20/8)...)
	out = append(out, bytes.Repeat([]byte{0x7e}, 64<<10)...)
	out = append(out, bytes.Repeat([]byte{0x7d}, 64<<10)...)
	out = append(out, bytes.Repeat([]byte{0x7d, 0x7e}, 32<<10)...)
	encoder := hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM})
	for i := range 500 {
		for _, protocol := range []hdlc.Protocol{0x0021, 0x0057, 0x1235, 0xc025} { // IPv4, IPv6, unassigned, LQR
			out = encoder.Append(out, protocol, random(i%48))
		}
	}
	return out
}

func resident(t *testing.T, pid int) int {
	t.Helper()
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	rig.Must(t, err)
	var total, pages int
	_, err = fmt.Sscan(string(statm), &total, &pages)
	rig.Must(t, err)
	return pages * os.Getpagesize()
}
