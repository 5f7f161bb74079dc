//go:build linux

package testbench

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// keepTrying is for a daemon that must outlast whatever ends its calls.
const keepTrying = " persist maxfail 0 holdoff 0 lcp-restart 0.5 "

// TestHostileLine pours rubbish into a daemon, or a shim, before LCP is open and
// again with IP and Deflate up. It must stay small, and link up afterwards.
func TestHostileLine(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"daemon", "daemon debug", "shim", "shim debug"} {
		t.Run(name, func(t *testing.T) {
			needLong(t)
			t.Parallel()
			program, options, _ := strings.Cut(name, " ")
			cable := rig.NewCable(t, line.Settings{})
			var victim, above *rig.Daemon
			if program == "shim" {
				victim, above = startShimBelowDaemon(t, cable.A+" local "+options, "silent"+keepTrying)
			} else {
				victim = rig.StartDaemon(t, rig.NewNamespace(t), "the daemon", cable.A+plainOptions+"silent"+keepTrying+aToB+" "+options)
				above = victim
			}
			victim.AwaitLog("Connect: ")
			for _, phase := range []control.Phase{control.PhaseEstablish, control.PhaseNetwork} {
				pourRubbish(t, victim, cable.B, phase)
				peer := rig.StartDaemon(t, rig.NewNamespace(t), "the peer", cable.B+plainOptions+keepTrying+bToA)
				peer.AwaitUp()
				above.AwaitUp()
				peer.AwaitLog("Deflate compression enabled")
				above.Net.WantPing(addrB, fullSize)
				peer.Signal(syscall.SIGKILL) // without a word, so that the link stays open
				peer.Wait()
			}
			peak, log := peakResident(t, victim.PID()), len(victim.Log())
			t.Logf("at most %.1f MiB resident; %d KiB of log", float64(peak)/(1<<20), log>>10)
			if peak >= 16<<20 && !underRaceDetector() {
				t.Error("that is over 16 MiB")
			}
			if options == "" && log > 64<<10 {
				t.Error("that is too much log")
			}
		})
	}
}

// TestNoise pours rubbish into a link in use. The call must go on.
func TestNoise(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	// With Deflate, the first packet after a spoilt one is rightly lost too.
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+plainOptions+"noccp "+aToB)
	b := rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+plainOptions+"noccp "+bToA)
	a.AwaitUp()
	b.AwaitUp()
	// Writes to b's device join b's own output.
	_, err := openTap(t, cable.B).Write(append(noise(2<<20), nonsense(4000, hdlc.IPv4, hdlc.IPv6, 0x1235, hdlc.LQR)...))
	rig.Must(t, err)
	a.Net.WantPing(addrB, fullSize) // the answers queue behind the last of the noise
	if size := len(a.Log()); size > 64<<10 {
		t.Errorf("the noise made %d KiB of log", size>>10)
	}
	if s := a.Status(); s.In.Errors == nil || *s.In.Errors < 1000 {
		t.Errorf("the noise was not counted as damaged frames: %+v", s.In)
	}
}

// startShimBelowDaemon has a daemon without LQR stand for the stock pppd.
func startShimBelowDaemon(t *testing.T, shimOptions, options string) (shim, above *rig.Daemon) {
	t.Helper()
	home, between := rig.NewHome(t), rig.NewCable(t, line.Settings{})
	cmd := exec.Command("sh", "-c", `exec "$0" shim $1 <>"$2" >&0`, rig.Program(t, "pppqd"), shimOptions, between.A)
	cmd.Env = home.Env()
	shim = &rig.Daemon{Process: rig.Start(t, nil, "the shim", cmd), Home: home}
	return shim, rig.StartDaemon(t, rig.NewNamespace(t), "the daemon above", between.B+plainOptions+"nolqr "+aToB+" "+options)
}

func openTap(t *testing.T, device string) *os.File {
	t.Helper()
	tap, err := os.OpenFile(device, os.O_RDWR|syscall.O_NOCTTY, 0)
	rig.Must(t, err)
	t.Cleanup(func() { tap.Close() })
	rig.Must(t, tap.SetDeadline(time.Now().Add(5*rig.Patience)))
	return tap
}

// pourRubbish stands in for the peer on device. Nonsense in the control protocols
// comes last, as it may well end the phase.
func pourRubbish(t *testing.T, d *rig.Daemon, device string, phase control.Phase) {
	t.Helper()
	tap := openTap(t, device)
	defer tap.Close()
	go func() { _, _ = io.Copy(io.Discard, tap) }()
	pour := func(rubbish ...[]byte) {
		// More follows than the cable holds, so that all of it has been read.
		for _, part := range append(rubbish, make([]byte, 1<<20)) {
			_, err := tap.Write(part)
			rig.Must(t, err)
		}
	}
	const vjCompressed, vjUncompressed, deflated, ccp, unassigned = 0x002d, 0x002f, 0x00fd, 0x80fd, 0x1235
	before := d.Status().In.Packets
	pour(noise(30e6), nonsense(20000, hdlc.IPv4, hdlc.IPv6, vjCompressed, vjUncompressed, deflated, unassigned, hdlc.LQR))
	// Until LCP is open, a shim passes these on as text, and counts none.
	if s := d.Status(); s.Phase != phase || phase == control.PhaseNetwork && s.In.Packets < before+20000 {
		t.Errorf("in phase %s it took %d packets, and is now in phase %s", phase, s.In.Packets-before, s.Phase)
	}
	pour(nonsense(10000, ccp, hdlc.IPV6CP, hdlc.IPCP, hdlc.PAP, hdlc.CHAP), nonsense(10000, hdlc.LCP))
}

// noise returns size random octets, a frame that does not end, and runs of
// flags and escapes.
func noise(size int) []byte {
	random := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random)
	return slices.Concat(random,
		[]byte{0x7e}, bytes.Repeat([]byte("no flag "), size/4/8),
		bytes.Repeat([]byte{0x7e}, 64<<10), bytes.Repeat([]byte{0x7d}, 64<<10), bytes.Repeat([]byte{0x7d, 0x7e}, 32<<10))
}

// nonsense returns good frames with random content. Most have a control packet's
// header with a known code and a true length, so as to get past the first checks.
func nonsense(packets int, protocols ...hdlc.Protocol) (out []byte) {
	source := rand.NewChaCha8([32]byte{1})
	random, encoder := rand.New(source), hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM})
	for i := range packets {
		info := make([]byte, random.IntN([]int{12, 64, 64, fullSize}[random.IntN(4)]+1))
		_, _ = source.Read(info)
		if len(info) >= 4 && random.IntN(4) > 0 {
			info[0], info[2], info[3] = byte(random.IntN(16)), byte(len(info)>>8), byte(len(info))
		}
		out = encoder.Append(out, protocols[i%len(protocols)], info)
	}
	return out
}

func peakResident(t *testing.T, pid int) (bytes int) {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	rig.Must(t, err)
	_, figure, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(figure, &bytes)
	rig.Must(t, err)
	return bytes << 10
}

func underRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
