//go:build linux

package testbench

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"pppq/pppd/control"
	"pppq/ptpoverppp"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

const (
	ptpBaud       = 115200
	ptpBottleneck = 92160 // eight of every ten bits
	ptpMTU        = 1280
	ptpFar4       = "203.0.113.9"
	ptpFar6       = "2001:db8:3::9"
)

// ptpPath is four links:
//
//	sender ─veth─ near ─PPP─ far ─veth─ plain ─veth─ receiver
//
// All hosts share one folder of sockets, where both daemons are called ppp0.
type ptpPath struct {
	t                                  testing.TB
	home                               *rig.Home
	cable                              *rig.Cable
	sender, near, far, plain, receiver *rig.Namespace
}

func newPTPPath(t testing.TB) *ptpPath {
	p := &ptpPath{t: t, home: rig.NewHome(t), cable: rig.NewCable(t, line.Settings{Baud: ptpBaud})}
	for _, ns := range []**rig.Namespace{&p.sender, &p.near, &p.far, &p.plain, &p.receiver} {
		*ns = rig.NewNamespace(t)
		ptpSysctl(t, *ns, "ipv6/conf/default/accept_dad", "0")
	}
	for _, router := range []*rig.Namespace{p.near, p.far, p.plain} {
		router.Forward()
		ptpSysctl(t, router, "ipv6/conf/all/forwarding", "1")
	}
	join := func(left, right *rig.Namespace, name, net4, net6 string) {
		left.Join(right, name, net4+"1/24", net4+"9/24")
		left.IP("address add " + net6 + "1/64 dev " + name)
		right.IP("address add " + net6 + "9/64 dev " + name)
	}
	join(p.sender, p.near, "eth1", "192.0.2.", "2001:db8:1::")
	join(p.far, p.plain, "eth2", "198.51.100.", "2001:db8:2::")
	join(p.plain, p.receiver, "eth3", "203.0.113.", "2001:db8:3::")

	options := fmt.Sprintf(" %d noauth local +ipv6 mtu %d mru %[2]d lcp-restart 1 lcp-max-configure 100 ", ptpBaud, ptpMTU)
	for _, d := range []*rig.Daemon{
		p.home.StartDaemon(p.near, "near pppqd", p.cable.A+options+"10.0.0.1:10.0.0.2"),
		p.home.StartDaemon(p.far, "far pppqd", p.cable.B+options+"10.0.0.2:10.0.0.1"),
	} {
		d.AwaitUp()
		d.AwaitStatus("IPv6", func(s control.Status) bool {
			return s.Local6 != nil && strings.Contains(d.Net.IP("-6 address show dev ppp0"), "fe80")
		})
	}
	for ns, routes := range map[*rig.Namespace][]string{
		p.sender:   {"default via 192.0.2.9", "::/0 via 2001:db8:1::9"},
		p.near:     {"default dev ppp0", "::/0 dev ppp0"},
		p.far:      {"default dev ppp0", "::/0 dev ppp0", "203.0.113.0/24 via 198.51.100.9", "2001:db8:3::/64 via 2001:db8:2::9"},
		p.plain:    {"default via 198.51.100.1", "::/0 via 2001:db8:2::1"},
		p.receiver: {"default via 203.0.113.1", "::/0 via 2001:db8:3::1"},
	} {
		for _, route := range routes {
			ns.IP("route add " + route)
		}
	}
	return p
}

func ptpSysctl(t testing.TB, ns *rig.Namespace, name, value string) {
	t.Helper()
	rig.Must(t, ns.Do(func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) }))
}

func (p *ptpPath) start(ns *rig.Namespace, words string) *rig.Process {
	return rig.Start(p.t, ns, words, p.home.Command("pppq", strings.Fields("ptp "+words)...))
}

func (p *ptpPath) serve(ns *rig.Namespace, flags string) {
	p.t.Helper()
	p.start(ns, "serve "+flags).AwaitLog("Serving PTP")
}

// probe runs to its end, and returns its output.
func (p *ptpPath) probe(from *rig.Namespace, words string, status int) string {
	p.t.Helper()
	probe := p.start(from, "probe --timeout 2m "+words)
	probe.WantExit(status)
	return probe.Log()
}

// ptpResult spells out the JSON keys, as they are a contract.
type ptpResult struct {
	MTU          int     `json:"path_mtu"`
	Bottleneck   int     `json:"bottleneck_bps"`
	Available    float64 `json:"available_bps"`
	Unreported   int     `json:"unreported_links"`
	MTUIsBound   bool    `json:"path_mtu_is_bound"`
	SpeedIsBound bool    `json:"bottleneck_is_bound"`
	Hops         []struct {
		Address string `json:"address"`
		MTU     int    `json:"mtu"`
		Speed   int64  `json:"speed_bps"`
	} `json:"hops"`
	Cost struct {
		Octets  int     `json:"octets"`
		Seconds float64 `json:"seconds"`
	} `json:"cost"`
}

func (p *ptpPath) measure(from *rig.Namespace, words string) (r ptpResult) {
	p.t.Helper()
	rig.Must(p.t, json.Unmarshal([]byte(p.probe(from, "--json "+words, 0)), &r))
	return r
}

func (p *ptpPath) wantPath(from *rig.Namespace, host string, unreported int, hops string) {
	p.t.Helper()
	r := p.measure(from, "--interval 100ms "+host)
	if r.MTU != ptpMTU || r.Bottleneck != ptpBottleneck || r.Unreported != unreported || fmt.Sprint(r.Hops) != hops {
		p.t.Errorf("path to %s is %+v\nwant MTU %d, %d bit/s, %d unreported and hops %s", host, r, ptpMTU, ptpBottleneck, unreported, hops)
	}
	if bound := unreported > 0 && len(r.Hops) > 0; r.MTUIsBound != bound || r.SpeedIsBound != bound {
		p.t.Errorf("path to %s is %+v, want bounds to be %v", host, r, bound)
	}
}

func (p *ptpPath) wantText(from *rig.Namespace, words string, status int, want ...string) {
	p.t.Helper()
	out := p.probe(from, words, status)
	for _, text := range want {
		if !strings.Contains(out, text) {
			p.t.Errorf("probe %s printed\n%swant %q", words, out, text)
		}
	}
}

func TestPTPPath(t *testing.T) {
	t.Parallel()
	p := newPTPPath(t)
	p.wantText(p.sender, ptpFar4, 1, "no PTP receiver", `Run "pppq ptp serve" there`)
	p.serve(p.receiver, "")
	p.serve(p.far, "--speed eth2=100M")
	// Only the far end of the slow link can speak for it.
	p.wantPath(p.sender, ptpFar4, 2, "[{10.0.0.2 1280 92160} {198.51.100.1 1500 100000000}]")

	p.serve(p.near, "")
	// A veth claims 10 Gbit/s, which takes content type 3.
	p.wantPath(p.sender, ptpFar4, 1, "[{192.0.2.9 1500 10000000000} {10.0.0.1 1280 92160} {198.51.100.1 1500 100000000}]")
	p.wantPath(p.sender, ptpFar6, 1, "[{2001:db8:1::9 1500 10000000000} {2001:db8:1::9 1280 92160} {2001:db8:2::1 1500 100000000}]")
	p.wantPath(p.sender, "10.0.0.2", 0, "[{192.0.2.9 1500 10000000000} {10.0.0.1 1280 92160}]")
	p.wantPath(p.near, "10.0.0.2", 1, "[]")
	p.wantText(p.sender, "--interval 100ms "+ptpFar4, 0, "at most 92,160 bit/s", "1 link, so the figures are upper bounds")
	if out := p.probe(p.sender, "--interval 100ms --count 2 "+ptpFar6, 0); strings.Count(out, "MTU ≤1280  bottleneck ≤92.16 kbit/s") != 2 {
		t.Errorf("watching printed\n%swant two answers", out)
	}

	for host, router := range map[string]string{ptpFar4: "10.0.0.1", ptpFar6: "2001:db8:1::9"} {
		p.wantText(p.sender, host+" --require-mtu 1280 --require-speed 92160", 0, "1 link did not report")
		p.wantText(p.sender, host+" --require-mtu 1281 --require-speed 20G", 3,
			router+" has a link with an MTU of 1280", router+" has a link of 92,160 bit/s")
	}
	p.wantText(p.sender, ptpFar4+" --require-speed 64k --strict", 5, "as far as is known")
	p.wantText(p.sender, "10.0.0.2 --require-speed 64k --strict", 0, "Met on every link")

	second := p.start(p.near, "serve --port 12301")
	second.WantExit(1)
	second.AwaitLog("already runs")
}

// The truth is what the line itself carried between the times that the router
// wrote into the probes, so a busy machine changes the load but not the result.
func TestPTPAvailableBandwidth(t *testing.T) {
	t.Parallel()
	p := newPTPPath(t)
	for _, ns := range []*rig.Namespace{p.near, p.far, p.receiver} {
		p.serve(ns, "")
	}
	ptpListen(t, p.receiver, "udp4", ":9")
	seen := ptpListen(t, p.receiver, "ip4:123", "").(*net.IPConn)
	for _, load := range []float64{0.25, 0.5, 0.75} {
		stop := p.crossTraffic(load)
		r := p.measure(p.sender, ptpFar4)
		carried := stop()
		from, to := ptpWindow(t, seen, ptpBottleneck-r.Available)
		truth := ptpBottleneck - 8*float64(carried(to)-carried(from))/to.Sub(from).Seconds()
		t.Logf("load %.0f%%: available %.0f bit/s, truth %.0f, for %d octets and %.1f s", 100*load, r.Available, truth, r.Cost.Octets, r.Cost.Seconds)
		if from.IsZero() || math.Abs(r.Available-truth) > 0.05*ptpBottleneck || truth > 0.9*ptpBottleneck {
			t.Errorf("at %.0f%% load %.0f bit/s are available, but the line had %.0f to spare", 100*load, r.Available, truth)
		}
	}
}

func ptpListen(t testing.TB, ns *rig.Namespace, network, address string) (conn net.PacketConn) {
	t.Helper()
	rig.Must(t, ns.Do(func() (err error) {
		conn, err = net.ListenPacket(network, address)
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	return conn
}

// crossTraffic fills a share of the line until stop is called. That returns the
// octets which the line had carried by any time in between.
func (p *ptpPath) crossTraffic(share float64) (stop func() func(time.Time) int64) {
	const payload, onTheWire = 300, 300 + 28 + 8 // with UDP, IP, framing and a few escapes
	conn := ptpListen(p.t, p.sender, "udp4", ":0")
	gap := time.Duration(onTheWire * 8 / (share * ptpBottleneck) * float64(time.Second))
	type reading struct {
		at     time.Time
		octets int64
	}
	var (
		readings []reading
		running  sync.WaitGroup
		done     = make(chan struct{})
	)
	running.Go(func() {
		random, b := rand.NewChaCha8([32]byte{byte(100 * share)}), make([]byte, payload)
		for due, tick := time.Now(), time.Tick(5*time.Millisecond); ; {
			readings = append(readings, reading{time.Now(), p.cable.Line.Account(line.AtoB).BytesSent})
			if now := time.Now(); now.After(due) {
				_, _ = random.Read(b)
				_, _ = conn.WriteTo(b, &net.UDPAddr{IP: net.ParseIP(ptpFar4), Port: 9})
				// After a stall, do not catch up: a burst would wait in the pty.
				if due = due.Add(gap); due.Before(now) {
					due = now
				}
			}
			select {
			case <-tick:
			case <-done:
				return
			}
		}
	})
	halt := sync.OnceFunc(func() { close(done); running.Wait() })
	p.t.Cleanup(halt)
	return func() func(time.Time) int64 {
		halt()
		return func(at time.Time) (octets int64) {
			for _, r := range readings {
				if octets = r.octets; r.at.After(at) {
					break
				}
			}
			return octets
		}
	}
}

// ptpWindow returns the two times at which the slow link's counter was read for
// an answer. A probe that was retried gives several, of which the sender took one.
func ptpWindow(t *testing.T, seen *net.IPConn, used float64) (from, to time.Time) {
	t.Helper()
	rig.Must(t, seen.SetDeadline(time.Now().Add(rig.Patience)))
	// A packet to ourselves marks the end of those that wait.
	_, err := seen.WriteToIP([]byte{0}, &net.IPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Must(t, err)
	when := func(d ptpoverppp.Dataset) time.Time {
		now := time.Now()
		at := now.Truncate(24 * time.Hour).Add(time.Duration(d.Timestamp) * time.Millisecond)
		if at.After(now) {
			return at.Add(-24 * time.Hour)
		}
		return at
	}
	var readings []ptpoverppp.Dataset
	nearest := math.Inf(1)
	for b := make([]byte, 1500); ; {
		n, _, _, source, err := seen.ReadMsgIP(b, nil)
		rig.Must(t, err)
		if source.IP.IsLoopback() {
			return from, to
		}
		var probe ptpoverppp.Packet
		rig.Must(t, probe.UnmarshalBinary(b[:n]))
		if probe.Type != ptpoverppp.TypeSpeedOctets {
			continue
		}
		last := probe.Datasets[1]
		for _, first := range readings {
			// The sender's interval is over four seconds.
			if elapsed := when(last).Sub(when(first)).Seconds(); elapsed > 4 {
				if miss := math.Abs(min(8*float64(last.Octets-first.Octets)/elapsed, ptpBottleneck) - used); miss < nearest {
					from, to, nearest = when(first), when(last), miss
				}
			}
		}
		readings = append(readings, last)
	}
}
