//go:build linux

package testbench

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/icmp"
	"golang.org/x/sys/unix"

	"pppq/testbench/internal/rig"
)

// ptpFamily is what differs between IPv4 and IPv6.
type ptpFamily struct {
	version              string
	receiver             string
	level, alerts, ttl   int
	alert                []byte
	icmp                 int
	timeExceeded, tooBig string
}

var ptpFamilies = []ptpFamily{
	{"4", ptpFar4, unix.IPPROTO_IP, unix.IP_OPTIONS, unix.IP_TTL, []byte{0x94, 4, 0, 0},
		unix.IPPROTO_ICMP, "time exceeded", "destination unreachable"},
	{"6", ptpFar6, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, unix.IPV6_UNICAST_HOPS, []byte{0, 0, 5, 2, 0, 0, 1, 0},
		unix.IPPROTO_ICMPV6, "time exceeded", "packet too big"},
}

// sendAlerted has the sender's kernel build a packet with Router Alert.
func (p *ptpPath) sendAlerted(f ptpFamily, protocol, ttl int, payload []byte) {
	p.t.Helper()
	conn := ptpListen(p.t, p.sender, fmt.Sprintf("ip%s:%d", f.version, protocol), "").(*net.IPConn)
	raw, err := conn.SyscallConn()
	rig.Must(p.t, err)
	rig.Must(p.t, raw.Control(func(fd uintptr) {
		rig.Must(p.t, unix.SetsockoptString(int(fd), f.level, f.alerts, string(f.alert)))
		rig.Must(p.t, unix.SetsockoptInt(int(fd), f.level, f.ttl, ttl))
	}))
	_, err = conn.WriteToIP(payload, &net.IPAddr{IP: netip.MustParseAddr(f.receiver).AsSlice()})
	rig.Must(p.t, err)
}

func TestPTPRouterLetsOtherTrafficPass(t *testing.T) {
	t.Parallel()
	p := newPTPPath(t)
	for _, ns := range []*rig.Namespace{p.near, p.far, p.receiver} {
		p.serve(ns, "")
	}
	p.receiver.ServeEcho()
	p.sender.WantPing(ptpFar4, ptpMTU)
	p.sender.WantEcho(ptpFar4, 3000)

	const experimental = 253 // RFC 3692
	for _, f := range ptpFamilies {
		for _, protocol := range []int{experimental, 123} { // the second is a malformed probe
			payload := []byte("not a probe at all")
			far := ptpListen(t, p.receiver, fmt.Sprintf("ip%s:%d", f.version, protocol), "")
			p.sendAlerted(f, protocol, 64, payload)
			b := make([]byte, 1500)
			n, _, err := far.ReadFrom(b)
			if err != nil || !bytes.Equal(b[:n], payload) {
				t.Fatalf("IPv%s protocol %d with Router Alert arrived as %q, %v", f.version, protocol, b[:n], err)
			}
		}

		errors := ptpListen(t, p.sender, fmt.Sprintf("ip%s:%d", f.version, f.icmp), "")
		await := func(kind string) (body []byte) {
			for b := make([]byte, 1500); ; {
				n, _, err := errors.ReadFrom(b)
				rig.Must(t, err)
				if m, err := icmp.ParseMessage(f.icmp, b[:n]); err == nil && fmt.Sprint(m.Type) == kind {
					return b[4:n]
				}
			}
		}
		p.sendAlerted(f, 123, 1, []byte("too short a life"))
		if body := await(f.timeExceeded); !bytes.HasSuffix(body, []byte("too short a life")) {
			t.Errorf("IPv%s: Time Exceeded quotes %q", f.version, body)
		}
		p.sendAlerted(f, 123, 64, make([]byte, 1400))
		if body := await(f.tooBig); !bytes.HasPrefix(body, []byte{0, 0, ptpMTU >> 8, ptpMTU & 0xff}) {
			t.Errorf("IPv%s: the error for a long packet starts % x, want the MTU %d", f.version, body[:4], ptpMTU)
		}
	}
}

func TestPTPServesOnlyChosenInterfaces(t *testing.T) {
	t.Parallel()
	p := &ptpPath{t: t, home: rig.NewHome(t)}
	p.sender, p.near, p.receiver = rig.NewNamespace(t), rig.NewNamespace(t), rig.NewNamespace(t)
	p.near.Forward()
	router := p.start(p.near, "serve --interface lan")
	router.AwaitLog(`no interface "lan"`)
	p.sender.Join(p.near, "lan", "192.0.2.1/24", "192.0.2.9/24")
	p.near.Join(p.receiver, "wan", "203.0.113.1/24", ptpFar4+"/24")
	p.sender.IP("route add default via 192.0.2.9")
	p.receiver.IP("route add default via 203.0.113.1")
	router.AwaitLog("Serving PTP on lan")
	p.serve(p.sender, "")
	p.serve(p.receiver, "")

	want := func(from *rig.Namespace, host string, unreported int) {
		t.Helper()
		if r := p.measure(from, "--interval 100ms "+host); r.Unreported != unreported {
			t.Errorf("path to %s is %+v, want %d links unreported", host, r, unreported)
		}
	}
	want(p.sender, ptpFar4, 0)
	want(p.receiver, "192.0.2.1", 2)
	want(p.sender, "203.0.113.1", 1)
	p.wantText(p.receiver, "203.0.113.1", 1, "no PTP receiver")

	router.Signal(syscall.SIGTERM)
	router.WantExit(0)
	want(p.sender, ptpFar4, 2)
}

func TestPTPWithoutRights(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "setpriv", "util-linux")
	ns := rig.NewNamespace(t)
	for _, words := range []string{"serve", "probe 127.0.0.1"} {
		args := []string{"--bounding-set=-all", "--inh-caps=-all", rig.Program(t, "pppq"), "ptp"}
		cmd := exec.Command("setpriv", append(args, strings.Fields(words)...)...)
		process := rig.Start(t, ns, words, cmd)
		process.WantExit(1)
		process.AwaitLog("run as root, or grant CAP_NET_RAW")
	}
}
