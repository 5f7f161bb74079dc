//go:build linux

package daemon

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/transport"
	"pppq/pppd/daemon/internal/tun"
)

var agreed = pppd.Network{Local: netip.MustParseAddr("10.1.0.1"), Remote: netip.MustParseAddr("10.1.0.2"), MTU: 576}

// startNetwork returns the kernel's side of a call on the interface "wan".
func startNetwork(t *testing.T, args string) (*network, etc) {
	needKernel(t)
	dir := etc(t.TempDir())
	t.Setenv("PPPQ_RUN", t.TempDir())
	o, err := options.Read(strings.Fields(args), options.Sources{Etc: string(dir)})
	must(t, err)
	iface, err := tun.Create("wan")
	must(t, err)
	log, _ := test.NewNullLogger()
	runner := hooks.NewRunner(log, time.Hour)
	n := newNetwork(o, log, newLoop(), iface, newScripts(o, runner, "wan", 0))
	n.scripts.begin(&transport.Line{})
	n.scripts.set(variables{"DEVICE": "/dev/modem"})
	n.beginCall(callEvents{ctx: t.Context(), up: func() {}})
	t.Cleanup(func() { n.close(); runner.Close(0); _ = iface.Close(); n.loop.close() })
	return n, dir
}

// addLAN makes another uplink, with a default route of the given metric.
func addLAN(t *testing.T, metric string) {
	needKernel(t)
	ip(t, "tuntap add lan mode tap")
	t.Cleanup(func() { ip(t, "link del lan") })
	ip(t, "addr add 10.1.0.200/24 dev lan")
	ip(t, "link set lan up")
	ip(t, "route add default via 10.1.0.254 metric "+metric)
}

func wantUplink(t *testing.T, when, want string) {
	t.Helper()
	if got := ip(t, "route get 192.0.2.1"); !strings.Contains(got, " dev "+want+" ") {
		t.Errorf("%s: route is %q, want it through %s", when, got, want)
	}
}

func verdict(q control.Quality) control.Record {
	return control.Record{Kind: control.KindQuality, Quality: q}
}

func TestRoutesFollowQuality(t *testing.T) {
	for action, want := range map[string]struct {
		uplink string
		kept   bool // our route stays, as a last resort
	}{
		"log": {"wan", true}, "hangup": {"lan", true}, "demote": {"lan", true}, "suspend": {"lan", false}, "close": {"lan", false},
	} {
		t.Run(action, func(t *testing.T) {
			addLAN(t, "200")
			n, _ := startNetwork(t, "defaultroute defaultroute-metric 100 lqm-action "+action)
			must(t, n.up(agreed))
			wantUplink(t, "at first", "wan")
			n.setVerdict(lqm.Bad)
			wantUplink(t, "while bad", want.uplink)
			n.down(agreed)
			n.endCall()
			wantUplink(t, "between calls", "lan")
			n.beginCall(callEvents{ctx: t.Context(), up: func() {}})
			must(t, n.up(agreed))
			wantUplink(t, "redialled while bad", want.uplink)
			if got := ip(t, "route show default dev wan"); got != "" != want.kept {
				t.Errorf("while bad, our route is %q", got)
			}
			n.setVerdict(lqm.Good)
			if got := ip(t, "route show default dev wan"); got != "default scope link metric 100" {
				t.Errorf("after recovery, our route is %q", got)
			}
		})
	}
}

func TestRouteReturnsWhenAPolicyWithdrawsItsVerdict(t *testing.T) {
	addLAN(t, "200")
	n, dir := startNetwork(t, "defaultroute defaultroute-metric 100 lqm-action suspend")
	dir.hook(t, "lqm-good", "$LQM_QUALITY")
	must(t, n.up(agreed))
	d := &daemon{host: n, scripts: n.scripts}
	d.qualityChanged(verdict(control.QualityBad))
	wantUplink(t, "while bad", "lan")
	d.qualityChanged(verdict(control.QualityUnknown))
	wantUplink(t, "once unknown", "wan")
	dir.await(t, "calls", "lqm-good unknown")
}

func TestExistingDefaultRoute(t *testing.T) {
	for args, want := range map[string]string{
		"": "lan", "defaultroute-metric 0": "lan", "replacedefaultroute": "wan",
		"replacedefaultroute defaultroute-metric 50": "wan",
	} {
		t.Run(args, func(t *testing.T) {
			addLAN(t, "0")
			n, _ := startNetwork(t, "defaultroute lqm-action demote "+args)
			must(t, n.up(agreed))
			wantUplink(t, "up", want)
			n.setVerdict(lqm.Bad)
			wantUplink(t, "bad", "lan")
			n.setVerdict(lqm.Good)
			wantUplink(t, "good", want)
			_ = n.tun.Close() // all that SIGKILL does
			wantUplink(t, "killed", "lan")
		})
	}
}

func TestProxyARP(t *testing.T) {
	addLAN(t, "0")
	n, _ := startNetwork(t, "proxyarp ktune")
	const forwarding = "/proc/sys/net/ipv4/ip_forward"
	writable := os.WriteFile(forwarding, []byte("0"), 0) == nil
	must(t, n.up(agreed))
	if got := ip(t, "neigh show proxy"); got != "10.1.0.2 dev lan proxy" {
		t.Errorf("up: %q", got)
	}
	if got, _ := os.ReadFile(forwarding); writable && string(got) != "1\n" {
		t.Errorf("ip_forward is %q", got)
	}
	n.down(agreed)
	if got := ip(t, "neigh show proxy") + ip(t, "addr show dev wan up"); got != "" {
		t.Errorf("down: %q", got)
	}
}

func TestHooks(t *testing.T) {
	n, dir := startNetwork(t, "ipparam site set ROLE=backup unset ORIG_UID linkname hill lqm-action suspend")
	dir.script(t, "ip-pre-up", "until [ -e "+dir.path("go")+" ]; do sleep 0.01; done")
	dir.hook(t, "ip-up", "$* $IFNAME $IPLOCAL $IPREMOTE $DNS1 $ROLE $LINKNAME ${ORIG_UID-unset}")
	dir.hook(t, "ip-down", "$4 $BYTES_SENT")
	dir.hook(t, "auth-up", "$1 $2 $PEERNAME")
	dir.hook(t, "lqm-bad", "$1 $4 $LQM_ACTION $LQM_DIRECTION $LQM_IN_PACKETS_LOST ${LQM_OUT_PACKETS_LOST-unset}")
	dir.hook(t, "lqm-good", "$LQM_QUALITY")
	with := agreed
	with.DNS = []netip.Addr{netip.MustParseAddr("10.1.0.53")}
	n.scripts.authenticated("$(id)", true)
	must(t, n.up(with))
	want := "auth-up wan $(id) $(id)\n"
	dir.await(t, "calls", want)
	if got := ip(t, "addr show dev wan"); strings.Contains(got, ",UP") || !strings.Contains(got, "mtu 576") || !strings.Contains(got, "10.1.0.1 peer 10.1.0.2/32") {
		t.Errorf("during ip-pre-up, the interface should be addressed but down: %s", got)
	}
	must(t, os.WriteFile(dir.path("go"), nil, 0o600))
	want += "ip-up wan /dev/modem 38400 10.1.0.1 10.1.0.2 site wan 10.1.0.1 10.1.0.2 10.1.0.53 backup hill unset\n"
	n.loop.await(func() { dir.await(t, "calls", want) })

	bad := verdict(control.QualityBad)
	bad.Period = &control.Period{Fault: &control.Fault{Direction: "in"}, In: control.Direction{PacketsLost: new(int64(7))}}
	d := &daemon{host: n, scripts: n.scripts, config: n.opt.Link}
	d.qualityChanged(verdict(control.QualityGood)) // never was bad, so no hook
	d.qualityChanged(bad)
	d.qualityChanged(verdict(control.QualityGood))
	want += "lqm-bad wan 10.1.0.1 suspend in 7 unset\nlqm-good good\n"
	dir.await(t, "calls", want)
	n.down(with)
	dir.await(t, "calls", want+"ip-down 10.1.0.1 0\n")
}

func TestDemandKeepsARouteToCallOn(t *testing.T) {
	addLAN(t, "200")
	n, _ := startNetwork(t, "demand defaultroute defaultroute-metric 100 lqm-action suspend")
	must(t, n.standBy(pppd.IPCPConfig{}, pppd.IPV6CPConfig{}))
	wantUplink(t, "before the call", "wan")
	must(t, n.up(agreed))
	if got := ip(t, "-4 -brief addr show dev wan"); !strings.HasSuffix(got, "UNKNOWN 10.1.0.1 peer 10.1.0.2/32") {
		t.Errorf("addresses are %q", got)
	}
	wantUplink(t, "readdressed", "wan")
	n.setVerdict(lqm.Bad)
	wantUplink(t, "bad", "lan")
	n.down(agreed)
	n.endCall()
	wantUplink(t, "after the call", "wan")
}

func TestPeerDNS(t *testing.T) {
	n, dir := startNetwork(t, "usepeerdns")
	run := etc(t.TempDir())
	t.Setenv("PPPQ_RUN", string(run))
	dir.hook(t, "ip-up", "$USEPEERDNS $DNS1 $DNS2")
	with := agreed
	with.DNS = []netip.Addr{netip.MustParseAddr("10.1.0.53"), netip.MustParseAddr("10.1.0.54")}
	const want = "nameserver 10.1.0.53\nnameserver 10.1.0.54\n"
	must(t, n.up(with))
	dir.await(t, "resolv.conf", want)
	dir.await(t, "calls", "ip-up 1 10.1.0.53 10.1.0.54\n")
	n.down(with)
	must(t, os.Remove(dir.path("resolv.conf")))
	must(t, os.Mkdir(dir.path("resolv.conf"), 0o700)) // not even root can write this
	must(t, n.up(with))
	run.await(t, "resolv.conf", want)
}

func TestIPv6BesideIPv4(t *testing.T) {
	n, _ := startNetwork(t, "")
	if _, err := os.Stat("/proc/net/if_inet6"); err != nil {
		t.Skip("the kernel has no IPv6")
	}
	n.ipv6.wantRoute = true
	v4, v6 := agreed, pppd.Network{Local: netip.MustParseAddr("fe80::a1"), Remote: netip.MustParseAddr("fe80::b2"), MTU: 1280}
	v4.MTU = v6.MTU
	must(t, n.up(v4))
	must(t, n.up(v6))
	n.down(v4)
	if got := ip(t, "-brief addr show dev wan up"); got != "wan UNKNOWN fe80::a1/64" {
		t.Errorf("addresses are %q", got)
	}
	if got := ip(t, "-6 route show default"); !strings.HasPrefix(got, "default dev wan") {
		t.Errorf("default route is %q", got)
	}
}
