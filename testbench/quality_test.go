//go:build linux

package testbench

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

var (
	sound  = line.Settings{Baud: 4000000}
	fading = line.Settings{Baud: 4000000, DropFrame: 0.3}
)

const (
	quickOptions = " 4000000 noauth local lqr-period 0.5 "
	serverAddr   = "203.0.113.1"
	mainAddr     = addrA       // the gateway's, on its main uplink
	spareAddr    = "192.0.2.5" // and on its spare one
	whoAmIPort   = 1000
)

// site is a gateway that can reach a server through either of two providers.
//
//	gateway ─ main ── provider ─┐
//	        └ spare ─ provider ─┴ server
type site struct {
	t            *testing.T
	gateway      *rig.Namespace
	main         *rig.Daemon
	mainCable    *rig.Cable
	mainProvider *rig.Namespace
}

func newSite(t *testing.T, mainOptions string) *site {
	s := &site{t: t, gateway: rig.NewNamespace(t)}
	server := rig.NewNamespace(t)
	server.IP("address add " + serverAddr + " dev lo")
	server.Serve(whoAmIPort, func(conn net.Conn) {
		_, _ = io.WriteString(conn, conn.RemoteAddr().(*net.TCPAddr).IP.String())
	})
	// The server's answers come back the way that the question went.
	rig.Must(t, s.gateway.Do(func() error {
		return errors.Join(
			os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte("0"), 0),
			os.WriteFile("/proc/sys/net/ipv4/conf/default/rp_filter", []byte("0"), 0))
	}))
	uplink := func(name, local, remote, providerSide, serverSide, options string) (*rig.Daemon, *rig.Cable, *rig.Namespace) {
		provider, cable := rig.NewNamespace(t), rig.NewCable(t, sound)
		provider.Forward()
		provider.Join(server, name, providerSide+"/30", serverSide+"/30")
		provider.IP("route add default via " + serverSide)
		server.IP("route add " + local + " via " + providerSide)
		peer := rig.StartDaemon(t, provider, name+" provider", cable.B+quickOptions+remote+":"+local)
		d := rig.StartDaemon(t, s.gateway, name+" uplink", cable.A+quickOptions+"noipdefault defaultroute ifname "+name+" "+options)
		peer.AwaitUp()
		d.AwaitUp()
		return d, cable, provider
	}
	s.main, s.mainCable, s.mainProvider = uplink("first", mainAddr, addrB, "198.51.100.1", "198.51.100.2",
		"defaultroute-metric 10 lqm-action demote "+mainOptions)
	uplink("second", spareAddr, "192.0.2.6", "198.51.100.5", "198.51.100.6", "defaultroute-metric 20")
	return s
}

// awaitVerdict waits until the main uplink has the quality, and the server
// sees the gateway's new connections come from the address.
func (s *site) awaitVerdict(quality control.Quality, from string) control.Status {
	s.t.Helper()
	status := s.main.AwaitQuality(quality)
	s.main.Await("traffic to come from "+from, func() bool {
		conn, err := s.gateway.Dial(net.JoinHostPort(serverAddr, strconv.Itoa(whoAmIPort)), 2*time.Second)
		if err != nil {
			return false
		}
		defer conn.Close()
		seen, _ := io.ReadAll(conn)
		return string(seen) == from
	})
	return status
}

// failOverAndBack returns the fault for which the main uplink was left.
func (s *site) failOverAndBack(fail, mend func()) control.Fault {
	s.t.Helper()
	before := s.awaitVerdict(control.QualityGood, mainAddr)
	routes := s.gateway.IP("route show")
	fail()
	fault := lastFault(s.t, s.awaitVerdict(control.QualityBad, spareAddr))
	mend()
	wantSameCall(s.t, before, s.awaitVerdict(control.QualityGood, mainAddr))
	s.main.Await("the routes to be as before:\n"+routes, func() bool { return s.gateway.IP("route show") == routes })
	return fault
}

// lastFault returns why quality last turned bad.
func lastFault(t *testing.T, s control.Status) control.Fault {
	t.Helper()
	for _, r := range slices.Backward(s.History) {
		if r.Kind == control.KindQuality && r.Quality == control.QualityBad && r.Period != nil && r.Period.Fault != nil {
			return *r.Period.Fault
		}
	}
	t.Fatalf("the history does not say why quality turned bad: %+v", s.History)
	return control.Fault{}
}

func wantSameCall(t *testing.T, before, after control.Status) {
	t.Helper()
	if after.Cause != nil || after.Since == nil || !after.Since.Equal(*before.Since) {
		t.Errorf("the call that began at %v ended; this one began at %v", before.Since, after.Since)
	}
}

func TestFailoverWhenTheLineFades(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	fault := s.failOverAndBack(func() { s.mainCable.Set(fading) }, func() { s.mainCable.Set(sound) })
	if !slices.Contains([]string{"in", "out", "both"}, fault.Direction) {
		t.Errorf("the fault was put down to %+v, want a direction of the line", fault)
	}
}

func TestFailoverWhenTheWayBeyondFails(t *testing.T) {
	t.Parallel()
	s := newSite(t, "lqm-ping "+serverAddr)
	fault := s.failOverAndBack(
		func() { s.mainProvider.IP("route add blackhole " + serverAddr) },
		func() { s.mainProvider.IP("route del blackhole " + serverAddr) })
	if fault.Direction != "beyond" {
		t.Errorf("the fault was put down to %+v, want beyond", fault)
	}
	for _, dir := range []line.Direction{line.AtoB, line.BtoA} {
		if lost := s.mainCable.Line.Account(dir).FramesLost; lost != 0 {
			t.Errorf("the cable was to be perfect, but lost %d frames %v", lost, dir)
		}
	}
}

func TestGuestPppdIsSuspendedAndResumed(t *testing.T) {
	t.Parallel()
	cable, home := rig.NewCable(t, sound), rig.NewHome(t)
	calls := filepath.Join(home.Etc, "calls")
	for _, hook := range []string{"lqm-bad", "lqm-good"} {
		home.Script(hook, "echo "+hook+" $1 >>"+calls)
	}
	awaitHook := func(d *rig.Daemon, want string) {
		t.Helper()
		d.Await("the hooks to say "+want, func() bool {
			got, _ := os.ReadFile(calls)
			return strings.HasSuffix(string(got), want)
		})
	}
	// Debian's options would have pppd hang up after four lost echoes. With
	// Deflate, the first packet after a lost one would rightly be lost too.
	d, pppd := startAgainstPppd(t, home, cable, quickOptions+"noccp defaultroute lqm-action suspend "+aToB,
		"115200 noauth local noipdefault lcp-echo-interval 0")
	before := d.AwaitQuality(control.QualityGood)
	routed := func() bool { return d.Net.IP("route show default") != "" }
	d.Await("the default route", routed)

	cable.Set(fading)
	if s := d.AwaitQuality(control.QualityBad); s.Source != control.SourceEcho {
		t.Errorf("source %q, want echo", s.Source)
	}
	d.Await("the default route to go", func() bool { return !routed() })
	awaitHook(d, "lqm-bad ppp0\n")
	// The line alone would let about half of these return.
	if out, err := d.Net.Try("ping", "-n", "-c", "20", "-i", "0.02", "-W", "1", addrB); err == nil {
		t.Errorf("IP passed while suspended:\n%s", out)
	}

	cable.Set(sound)
	wantSameCall(t, before, d.AwaitQuality(control.QualityGood))
	d.Await("the default route to return", routed)
	awaitHook(d, "lqm-bad ppp0\nlqm-good ppp0\n")
	d.Net.WantPing(addrB, fullSize)
	if n := strings.Count(pppd.Log(), "local  IP address"); n != 1 || !pppd.Running() {
		t.Errorf("pppd brought IP up %d times, want one unbroken call", n)
	}
}
