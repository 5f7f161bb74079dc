//go:build linux

package testbench

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

func TestTwoDaemonsCarry20MB(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	checkLink(t, cable.A, cable.B, "4000000 local", 20<<20)
}

// TestStatusShowsTheLinesOwnLoss compares `pppq status` with the line's account
// of a spell of noise, which is worse one way than the other.
func TestStatusShowsTheLinesOwnLoss(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, sound)
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+quickOptions+aToB)
	b := rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+quickOptions+bToA)
	a.AwaitUp()
	b.AwaitUp()
	wantNoLoss(t, a, 1) // the totals start at the first reports

	cable.Line.Set(line.AtoB, line.Settings{Baud: sound.Baud, BitErrorRate: 3e-5})
	cable.Line.Set(line.BtoA, line.Settings{Baud: sound.Baud, DropFrame: 0.05})
	a.Await("frames to be lost both ways", func() bool {
		_, _ = a.Net.Try("ping", "-n", "-c", "50", "-i", "0.01", "-s", "1000", "-W", "0.1", addrB) // loss is the point
		return cable.Line.Account(line.AtoB).FramesLost >= 20 && cable.Line.Account(line.BtoA).FramesLost >= 5
	})
	cable.Set(sound)
	a.Net.WantPing(addrB, fullSize) // no damaged frame is still on its way

	out, in := cable.Line.Account(line.AtoB), cable.Line.Account(line.BtoA)
	s := a.AwaitStatus("reports to cover the noise", func(s control.Status) bool {
		return *s.Out.OctetsSent >= out.OctetsSent && *s.In.OctetsSent >= in.OctetsSent
	})
	got := [...]int64{*s.Out.PacketsLost, *s.Out.OctetsLost, *s.In.PacketsLost, *s.In.OctetsLost}
	if want := [...]int64{out.FramesLost, out.OctetsLost, in.FramesLost, in.OctetsLost}; got != want {
		t.Errorf("packets and octets lost, out and in: measured %v, injected %v", got, want)
	}
}

// TestAdapters checks two real ports that a null-modem cable joins. With none
// named, it checks a simulated cable.
func TestAdapters(t *testing.T) {
	t.Parallel()
	speed, err := strconv.Atoi(cmp.Or(os.Getenv("PPPQ_TEST_SPEED"), "115200"))
	if err != nil {
		t.Fatalf("PPPQ_TEST_SPEED: %v", err)
	}
	ports := os.Getenv("PPPQ_TEST_PORTS")
	if ports == "" {
		cable := rig.NewCable(t, line.Settings{Baud: speed})
		ports = cable.A + "," + cable.B
		t.Log("PPPQ_TEST_PORTS is not set, so the cable is simulated")
	}
	a, b, ok := strings.Cut(ports, ",")
	if !ok {
		t.Fatalf("PPPQ_TEST_PORTS is %q; name two ports, as in /dev/ttyUSB0,/dev/ttyUSB1", ports)
	}
	options := fmt.Sprintf("%d %s", speed, cmp.Or(os.Getenv("PPPQ_TEST_OPTIONS"), "local nocrtscts"))
	checkLink(t, a, b, options, 3*speed/10) // three seconds' worth
}

// checkLink takes two daemons through the life of a link on a faultless line.
func checkLink(t *testing.T, portA, portB, options string, size int) {
	options += " noauth lqr-period 0.5 "
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", portA+" "+options+aToB)
	b := rig.StartDaemon(t, rig.NewNamespace(t), "b", portB+" "+options+"noipdefault")
	wantAddresses(t, a.AwaitUp(), addrA, addrB)
	wantAddresses(t, b.AwaitUp(), addrB, addrA)
	b.Net.ServeEcho()
	checkTraffic(t, a, size)
	b.Net.WantPing(addrA, fullSize)
	wantNoLoss(t, b, size)

	a.Signal(syscall.SIGTERM)
	a.WantExit(exitSignal)
	b.WantExit(exitPeerRequest)
	b.AwaitLog("LCP terminated by peer")
	wantNothingLeft(t, a)
	wantNothingLeft(t, b)
}

// checkTraffic sends pings and size octets of TCP from a to its peer and back.
func checkTraffic(t *testing.T, a *rig.Daemon, size int) {
	t.Helper()
	a.AwaitStatus("reports to be exchanged", func(s control.Status) bool { return s.In.PacketsLost != nil && s.Out.PacketsLost != nil })
	a.Net.WantPing(addrB, fullSize)
	a.Net.WantEcho(addrB, size)
	wantNoLoss(t, a, size)
}

func wantAddresses(t *testing.T, s control.Status, local, remote string) {
	t.Helper()
	if s.Local.String() != local || s.Remote.String() != remote {
		t.Fatalf("addresses %v:%v, want %s:%s", s.Local, s.Remote, local, remote)
	}
}

// wantNoLoss waits for reports that cover size octets each way, and checks
// that they show none lost.
func wantNoLoss(t *testing.T, d *rig.Daemon, size int) {
	t.Helper()
	covers := func(dir control.Direction) bool { return dir.OctetsSent != nil && *dir.OctetsSent >= int64(size) }
	s := d.AwaitStatus("reports to cover the traffic", func(s control.Status) bool { return covers(s.In) && covers(s.Out) })
	for name, dir := range map[string]control.Direction{"in": s.In, "out": s.Out} {
		if *dir.PacketsLost != 0 || *dir.OctetsLost != 0 {
			t.Errorf("%s: %d packets and %d octets lost %s", s.Device, *dir.PacketsLost, *dir.OctetsLost, name)
		}
	}
	if s.Source != control.SourceLQR {
		t.Errorf("%s: source %q, want lqr", s.Device, s.Source)
	}
}

// wantNothingLeft checks that a daemon that has exited took its interface,
// socket, locks and pid files with it.
func wantNothingLeft(t *testing.T, d *rig.Daemon) {
	t.Helper()
	if links := d.Net.IP("-oneline link show"); strings.Contains(links, "POINTOPOINT") {
		t.Errorf("an interface was left:\n%s", links)
	}
	if files, err := d.Net.Try("find", d.Home.Run, "!", "-type", "d", "!", "-name", "*.history", "!", "-name", "*.traces.json"); files != "" || err != nil {
		t.Errorf("files were left (%v):\n%s", err, files)
	}
}
