//go:build linux

package testbench

import (
	"strings"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// Two lines join the same two addresses, and lead to the same prefixes.
func TestEveryRouteFollowsTheAction(t *testing.T) {
	t.Parallel()
	for _, action := range []string{"demote", "suspend"} {
		t.Run(action, func(t *testing.T) {
			t.Parallel()
			here, there := rig.NewNamespace(t), rig.NewNamespace(t)
			join := func(name string) (*rig.Daemon, *rig.Cable) {
				cable := rig.NewCable(t, sound)
				rig.StartDaemon(t, there, name+" peer", cable.B+quickOptions+bToA)
				d := rig.StartDaemon(t, here, name, cable.A+quickOptions+aToB+" +ipv6 route 198.51.100.0/24 route 2001:db8::/48 lqm-action "+action+
					map[string]string{"spare": " defaultroute-metric 20", "main": " defaultroute-metric 10"}[name]+" ifname "+name)
				d.AwaitUp()
				return d, cable
			}
			d, cable := join("main") // the kernel's route to the peer is the first line's
			spare, _ := join("spare")
			spare.AwaitQuality(control.QualityGood)
			awaitWay := func(iface string) {
				t.Helper()
				for _, to := range []string{addrB, "198.51.100.9", "2001:db8::9"} {
					d.Await("the way to "+to+" to be "+iface, func() bool {
						way, _ := here.Try("ip", "route", "get", to)
						return strings.Contains(way, "dev "+iface+" ")
					})
				}
			}
			awaitWay("main")
			d.AwaitQuality(control.QualityGood)
			before := here.IP("route show")
			cable.Set(line.Settings{Cut: true})
			awaitWay("spare")
			cable.Set(sound)
			awaitWay("main")
			wantSame(t, "the routes after recovery", here.IP("route show"), before)
			wantSame(t, "a needless repair in the log", strings.Contains(d.Log(), "it again") || strings.Contains(d.Log(), "up again"), false)
		})
	}
}

func TestAnIPv6HostIsPingedFromTheInterfacesGlobalAddress(t *testing.T) {
	t.Parallel()
	peer := carrier()
	peer.IPV6CP = modem.Options{modem.OptionInterfaceID: "\x00\x00\x00\x00\x00\x00\x00\x09"}
	g := newGateway(t, modem.Config{Peer: peer})
	d := g.start(g.modem.Device + " apn internet +ipv6 connect-delay 0 nodetach lqr-period 0.3 lqm-ping 2001:db8:9::1,2001:db8:9::2")
	d.AwaitStatus("IPv6", func(s control.Status) bool { return s.Local6 != nil })
	wantText(t, "the dialogue", g.modem.Heard(), `AT+CGDCONT=1,"IPV4V6","internet"`)
	g.net.IP("address add 2001:db8:1::7/64 dev ppp0")
	d.AwaitStatus("an answer", func(s control.Status) bool {
		return s.Ping != nil && s.Ping.Delay != nil && s.Quality == control.QualityGood
	})
	g.modem.Fade(true)
	wantSame(t, "where the fault lies", lastFault(t, d.AwaitQuality(control.QualityBad)).Direction, "beyond")
}
