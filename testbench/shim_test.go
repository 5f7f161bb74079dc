//go:build linux

package testbench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// A shimmed is a guest in which the stock pppd runs above pppqd shim.
type shimmed struct {
	*rig.Guest
	t *testing.T
}

// startShimmed also has the guest send TCP and pings to peer for as long as it
// runs, and answer for the shim's status.
func startShimmed(t *testing.T, tty, peer, shimOptions, pppdOptions string) shimmed {
	t.Helper()
	rig.NeedProgram(t, "pppd", "ppp")
	script := fmt.Sprintf(`mount -t tmpfs etc /etc/ppp
echo '* * hush *' >/etc/ppp/chap-secrets
export PPPQ_RUN=/etc/ppp
(while sleep 0.2; do [ -e ask ] && rm ask && %[1]s status --json >draft && mv draft status; done) &
(while sleep 0.2; do seq 2000 | busybox timeout 2 busybox nc %[2]s %[3]d; done) >/dev/null 2>&1 &
(while sleep 0.2; do busybox ping -i 0.05 -w 2 %[2]s; done) >/dev/null 2>&1 &
`, rig.Program(t, "pppq"), peer, rig.EchoPort)
	pppd := fmt.Sprintf(`pppd pty "%s shim $LINE 115200 local lqr-period 0.5 %s" nodetach debug lcp-max-configure 100 %s`,
		rig.Program(t, "pppqd"), shimOptions, pppdOptions)
	return shimmed{rig.StartGuest(t, rig.UML, tty, script+rig.PeerScript(pppd)), t}
}

func (s shimmed) AwaitStatus(what string, done func(control.Status) bool) control.Status {
	s.t.Helper()
	var links []control.Status
	answer := filepath.Join(s.Share, "status")
	s.Await(what, func() bool {
		rig.Must(s.t, os.WriteFile(filepath.Join(s.Share, "ask"), nil, 0o644))
		s.Await("the shim's status", func() bool {
			text, err := os.ReadFile(answer)
			return err == nil && json.Unmarshal(text, &links) == nil
		})
		rig.Must(s.t, os.Remove(answer))
		return len(links) == 1 && done(links[0])
	})
	return links[0]
}

func (s shimmed) awaitCompressedLink() {
	s.t.Helper()
	for _, want := range []string{"CHAP", "[IPCP ConfAck", "<compress VJ 0f 01>", "Deflate (15) compression enabled", "remote IP address"} {
		s.AwaitLog(want)
	}
}

type reporter interface {
	AwaitStatus(what string, done func(control.Status) bool) control.Status
}

// wantInjectedLoss drops frames both ways, and compares what each end measures
// with the line's own account.
func wantInjectedLoss(t *testing.T, cable *rig.Cable, a, b reporter) {
	t.Helper()
	for _, end := range []reporter{a, b} {
		end.AwaitStatus("the first reports", func(s control.Status) bool { return s.In.OctetsSent != nil && s.Out.OctetsSent != nil })
	}
	cable.Set(line.Settings{DropFrame: 0.08})
	rig.Eventually(t, "frames to be lost both ways", func() bool {
		return min(cable.Line.Account(line.AtoB).FramesLost, cable.Line.Account(line.BtoA).FramesLost) >= 15
	})
	cable.Set(line.Settings{})
	for _, end := range []struct {
		reporter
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
	b := startShimmed(t, cable.B, addrA, "", "noauth noipdefault")
	a := home.StartDaemon(ns, "pppqd", cable.A+" local silent require-chap lqr-period 0.5 "+aToB)
	b.awaitCompressedLink()
	a.AwaitUp()
	wantInjectedLoss(t, cable, a, b)
	ns.WantEcho(addrB, 50<<10)

	b.StopPeer()
	b.WantExit(exitSignal)
	a.WantExit(exitPeerRequest)
	if !strings.Contains(b.Log(), "status = 0x0") {
		t.Error("the shim did not exit with status 0 when pppd closed the line")
	}
}

func TestGuestShimAgainstShim(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	a := startShimmed(t, cable.A, addrB, "ifname a", "silent require-chap "+aToB)
	a.AwaitLog("Connect: a <-->") // so that the line loses nothing to a guest that is still booting
	b := startShimmed(t, cable.B, addrA, "ifname b", "noauth noipdefault")
	a.awaitCompressedLink()
	b.awaitCompressedLink()
	wantInjectedLoss(t, cable, a, b)
}

func TestGuestShimAgainstPlainPppd(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	plain := rig.StartPppd(t, cable.A, "115200 noauth local silent persist maxfail 0 lcp-restart 1 "+aToB)
	plain.AwaitLog("Connect: ppp0")
	b := startShimmed(t, cable.B, addrA, "lqm-action hangup", "noauth noipdefault persist maxfail 0 holdoff 0 lcp-restart 1")
	b.AwaitLog("remote IP address " + addrA)
	s := b.AwaitStatus("a verdict", func(s control.Status) bool { return s.Quality == control.QualityGood })
	if s.Source != control.SourceEcho || s.In.PacketsLost != nil || s.RoundTrip.Lost != 0 {
		t.Errorf("source %q, with %v packets and %d echoes lost; want echo, null and 0", s.Source, s.In.PacketsLost, s.RoundTrip.Lost)
	}
	if strings.Contains(b.Log(), "rcvd [LCP EchoRep") {
		t.Error("pppd saw a reply to one of the shim's echoes")
	}

	cable.Set(line.Settings{DropFrame: 1})
	b.AwaitLog("Link quality is bad")
	cable.Set(line.Settings{})
	b.Await("pppd to redial through a new shim", func() bool { return strings.Count(b.Log(), "remote IP address") >= 2 })
}
