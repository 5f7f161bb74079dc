//go:build linux

package testbench

import (
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

const pppdBase = "115200 noauth local debug "

// startAgainstPppd brings up a link between pppqd, as addrA, and the stock pppd.
func startAgainstPppd(t *testing.T, home *rig.Home, cable *rig.Cable, ours, theirs string) (*rig.Daemon, *rig.Guest) {
	t.Helper()
	ns := rig.NewNamespace(t)
	rig.Program(t, "pppqd") // so that pppd's retries do not run out during the build
	pppd := rig.StartPppd(t, cable.B, theirs)
	pppd.AwaitLog("Connect: ppp0") // nor ours during the boot
	d := home.StartDaemon(ns, "pppqd", cable.A+" "+ours)
	wantAddresses(t, d.AwaitUp(), addrA, addrB)
	pppd.AwaitLog("local  IP address " + addrB)
	pppd.AwaitLog("remote IP address " + addrA)
	return d, pppd
}

func checkPppdTraffic(t *testing.T, d *rig.Daemon) {
	t.Helper()
	d.Net.WantPing(addrB, fullSize)
	d.Net.WantEcho(addrB, 200<<10)
	// pppd rejects Quality-Protocol, so loss in one direction cannot be known.
	s := d.AwaitStatus("an echo to return", func(s control.Status) bool { return s.RoundTrip != nil && s.RoundTrip.Delay != nil })
	if s.Source != control.SourceEcho || s.In.PacketsLost != nil || s.Out.PacketsLost != nil || s.RoundTrip.Lost != 0 {
		t.Errorf("source %q, lost %v in, %v out and %d echoes; want echo, null, null and 0",
			s.Source, s.In.PacketsLost, s.Out.PacketsLost, s.RoundTrip.Lost)
	}
}

func TestGuestPppdTakesAddressesAndWeHangUp(t *testing.T) {
	t.Parallel()
	d, pppd := startAgainstPppd(t, rig.NewHome(t), rig.NewCable(t, line.Settings{}), pppdBase+"lqr-period 0.5 "+aToB, pppdBase+"noipdefault")
	checkPppdTraffic(t, d)

	d.Signal(syscall.SIGTERM)
	d.WantExit(exitSignal)
	pppd.AwaitLog("LCP terminated by peer")
	// pppd 2.4.9 reports a hang-up even after a polite one.
	if got := pppd.Wait(); got != exitPeerRequest && got != exitHangup {
		t.Errorf("pppd exited with status %d", got)
	}
	wantNothingLeft(t, d)
}

func TestGuestPppdGivesAddressesAndHangsUp(t *testing.T) {
	t.Parallel()
	d, pppd := startAgainstPppd(t, rig.NewHome(t), rig.NewCable(t, line.Settings{}), pppdBase+"lqr-period 0.5 noipdefault repair", pppdBase+bToA)
	checkPppdTraffic(t, d)

	pppd.StopPeer()
	pppd.WantExit(exitSignal)
	if !strings.Contains(pppd.Log(), "rcvd [LCP TermAck") {
		t.Error("pppd got no Terminate-Ack")
	}
	d.WantExit(exitPeerRequest)
	d.AwaitLog("LCP terminated by peer")
	wantNothingLeft(t, d)
}
