//go:build linux

package testbench

import (
	"os"
	"strings"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/modem"
)

func TestReloadInMidCall(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Peer: carrier()})
	base := g.modem.Device + " apn internet defaultroute defaultroute-metric 50 persist connect-delay 0 lqr-period 0.3 "
	g.write("options.lte", base)
	g.addLAN("192.168.1.2/24", "192.168.1.1/24")
	g.net.IP("route add default via 192.168.1.1 metric 100")
	cmd := g.command("file options.lte nodetach")
	cmd.Dir = g.Etc
	d := g.run(cmd)
	d.AwaitQuality(control.QualityGood)
	reload := func(options string, says ...string) {
		t.Helper()
		g.write("options.lte", base+options)
		wantText(t, "pppq reload", toolbox(g.Home, "reload"), says...)
	}

	reload("", "have not changed")
	reload("lqm-policy 1/2 lqm-action explode", "nothing has changed", "options.lte, line 1", "lqm-action")
	reload("lqm-policy 1/2 logfile missing/log", "nothing has changed", "logfile")
	wantSame(t, "K after bad files", d.Status().Policy.K, 3)

	g.modem.Fade(true)
	judged := "lqm-policy 2/3 lqm-ping " + farHost + " lqm-log lqm.jsonl logfile log debug mtu 1400 "
	reload(judged, "Applied: lqm-policy, lqm-ping, lqm-log, debug, logfile\n", "next call", ": mtu\n")
	wantSame(t, "K", d.AwaitQuality(control.QualityBad).Policy.K, 2)
	wantText(t, "the new lqm-log", awaitText(t, g.path("lqm.jsonl")), `"kind":"period"`)
	d.Await("debugging in the new log", func() bool { return strings.Contains(awaitText(t, g.path("log")), "EchoReq") })
	g.awaitRoute("ppp0")
	reload(judged+"lqm-action demote", "Applied: lqm-action\n", ": mtu\n")
	g.awaitRoute("eth0")
	g.modem.Fade(false)
	g.awaitRoute("ppp0")
	wantSame(t, "the MTU in mid-call", *d.Status().MTU, 1500)
	wantSame(t, "the number of calls", g.modem.Calls(), 1)

	toolbox(g.Home, "redial")
	d.AwaitStatus("the new MTU", func(s control.Status) bool { return s.MTU != nil && *s.MTU == 1400 })
	reload(judged+"lqm-action demote ifname lte0", "restart of the daemon: ifname\n")
	if log, _ := os.ReadFile(g.path("log")); strings.Contains(string(log), "up again") || strings.Contains(string(log), "it again") {
		t.Errorf("a route that reload had moved was mended:\n%s", log)
	}
}

func TestALinkHungUpForQualityComesBackAsTheLastChoice(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Peer: carrier()})
	g.addLAN("192.168.1.2/24", "192.168.1.1/24")
	g.net.IP("route add default via 192.168.1.1 metric 100")
	d := g.start(g.modem.Device + " apn internet defaultroute defaultroute-metric 50 persist holdoff 0 connect-delay 0 nodetach" +
		" lqr-period 0.3 lqm-action hangup lqm-ping " + farHost)
	d.AwaitQuality(control.QualityGood)
	g.awaitRoute("ppp0")
	g.modem.Fade(true)
	d.Await("a second call", func() bool { return g.modem.Calls() >= 2 })
	d.Await("its route", func() bool {
		routes := g.net.IP("route show default")
		if strings.Contains(routes, "metric 50") {
			t.Fatalf("the link took the default route again:\n%s", routes)
		}
		return strings.Contains(routes, "metric 2000000050")
	})
	g.modem.Fade(false)
	g.awaitRoute("ppp0")
}
