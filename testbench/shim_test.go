//go:build linux

package testbench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// A shimmed is the stock pppd in a guest, and its shim on the host. The shim is
// kept out of the guest where there is traffic, as User-Mode Linux's serial port
// was seen to stop for good under a reader in user space.
type shimmed struct {
	*rig.Daemon
	pppd  *rig.Guest
	above *rig.Cable // between the two
}

// startShimmed also has the guest send TCP and pings to peer once IP is up.
func startShimmed(t *testing.T, tty, peer, pppdOptions string) shimmed {
	t.Helper()
	rig.NeedProgram(t, "pppd", "ppp")
	home, above := rig.NewHome(t), rig.NewCable(t, line.Settings{})
	cmd := exec.Command("sh", "-c", `exec "$0" shim "$1" local lqr-period 0.5 <>"$2" >&0`, rig.Program(t, "pppqd"), tty, above.A)
	cmd.Env = home.Env()
	shim := &rig.Daemon{Process: rig.Start(t, nil, "the shim on "+tty, cmd), Home: home}
	shim.AwaitLog("Connect: shim-")
	script := fmt.Sprintf(`echo '* * hush *' >/etc/ppp/chap-secrets
cat >/etc/ppp/ip-up <<END
#!/bin/sh
busybox ping -i 0.1 %[1]s &
while sleep 0.1; do echo some text that compresses, some text that compresses; done | busybox nc %[1]s %[2]d &
END
chmod +x /etc/ppp/ip-up
`, peer, rig.EchoPort)
	pppd := rig.StartGuest(t, rig.UML, above.B, script+rig.PeerScript("pppd $LINE local nodetach debug "+pppdOptions))
	pppd.AwaitLog("Connect: ppp0")
	return shimmed{shim, pppd, above}
}

func (s shimmed) awaitCompressedLink() {
	for _, want := range []string{"CHAP Success", "<compress VJ 0f 01>", "Deflate (15) compression enabled", "remote IP address"} {
		s.pppd.AwaitLog(want)
	}
}

// wantInjectedLoss drops frames both ways, and compares what each end measures
// with the line's own account.
func wantInjectedLoss(t *testing.T, cable *rig.Cable, a, b *rig.Daemon) {
	t.Helper()
	for _, end := range []*rig.Daemon{a, b} {
		end.AwaitStatus("the first reports", func(s control.Status) bool { return s.In.OctetsSent != nil && s.Out.OctetsSent != nil })
	}
	cable.Set(line.Settings{DropFrame: 0.08})
	rig.Eventually(t, "frames to be lost both ways", func() bool {
		return min(cable.Line.Account(line.AtoB).FramesLost, cable.Line.Account(line.BtoA).FramesLost) >= 15
	})
	cable.Set(line.Settings{})
	for _, end := range []struct {
		*rig.Daemon
		out, in line.Direction
	}{{a, line.AtoB, line.BtoA}, {b, line.BtoA, line.AtoB}} {
		out, in := cable.Line.Account(end.out), cable.Line.Account(end.in)
		s := end.AwaitStatus("reports to cover the loss", func(s control.Status) bool {
			return *s.Out.OctetsSent >= out.OctetsSent && *s.In.OctetsSent >= in.OctetsSent
		})
		out, in = cable.Line.Account(end.out), cable.Line.Account(end.in) // with any frame that was under way
		got := [...]int64{*s.Out.PacketsLost, *s.Out.OctetsLost, *s.In.PacketsLost, *s.In.OctetsLost}
		if want := [...]int64{out.FramesLost, out.OctetsLost, in.FramesLost, in.OctetsLost}; got != want || s.Source != control.SourceLQR {
			t.Errorf("%s, by %s: packets and octets lost, out and in: measured %v, injected %v", s.Interface, s.Source, got, want)
		}
	}
}

func TestGuestShimAgainstPppqd(t *testing.T) {
	t.Parallel()
	ns, home, cable := rig.NewNamespace(t), rig.NewHome(t), rig.NewCable(t, line.Settings{})
	rig.Must(t, os.WriteFile(filepath.Join(home.Etc, "chap-secrets"), []byte("* * hush *\n"), 0o600))
	ns.ServeEcho()
	a := home.StartDaemon(ns, "pppqd", cable.A+" local silent require-chap lqr-period 0.5 "+aToB)
	a.AwaitLog("Connect: ")
	b := startShimmed(t, cable.B, addrA, "noauth noipdefault")
	b.awaitCompressedLink()
	a.AwaitUp()
	wantInjectedLoss(t, cable, a, b.Daemon)
	ns.WantEcho(addrB, 50<<10)

	b.pppd.StopPeer()
	b.pppd.WantExit(exitSignal)
	a.WantExit(exitPeerRequest)
	b.above.Unplug()
	b.WantExit(exitPeerRequest)
}

func TestGuestShimAgainstShim(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	a := startShimmed(t, cable.A, addrB, "silent require-chap "+aToB)
	b := startShimmed(t, cable.B, addrA, "noauth noipdefault")
	a.awaitCompressedLink()
	b.awaitCompressedLink()
	wantInjectedLoss(t, cable, a.Daemon, b.Daemon)
}

// Here pppd itself starts the shim, as a peers file would have it. The guest's
// port ignores the speed that it is given.
func TestGuestShimAgainstPlainPppd(t *testing.T) {
	t.Parallel()
	const redial = " noauth persist maxfail 0 holdoff 0 lcp-echo-interval 0 "
	cable, pppqd := rig.NewCable(t, line.Settings{}), rig.Program(t, "pppqd")
	rig.StartPppd(t, cable.A, "local silent"+redial+aToB).AwaitLog("Connect: ppp0")
	b := rig.StartGuest(t, rig.UML, cable.B, fmt.Sprintf(
		`pppd pty "%s shim $LINE 115200 local lqr-period 0.5 lqm-action hangup" nodetach debug noipdefault %s`, pppqd, redial))
	b.AwaitLog("remote IP address " + addrA)
	b.AwaitLog("Link quality is good")
	if log := b.Log(); !strings.Contains(log, "source=echo") || strings.Contains(log, "rcvd [LCP EchoRep") {
		t.Error("the shim should judge by echoes whose replies pppd never sees")
	}

	cable.Set(line.Settings{DropFrame: 1})
	b.AwaitLog("Link quality is bad")
	cable.Set(line.Settings{})
	b.Await("pppd to redial through a new shim", func() bool { return strings.Count(b.Log(), "remote IP address") >= 2 })
}
