//go:build linux

package differential

import (
	"maps"
	"strings"
	"syscall"
	"time"
)

// plainCall is what both daemons do with nothing but a port.
var plainCall = facts{
	"status": "5", "lcp": "2=00000000 5 7 8", "ipcp": "2=002d0f01 3=10.0.0.1", "ppp0": "mtu 1500 10.0.0.1/32",
	"routes": "10.0.0.2 dev ppp0 src 10.0.0.1 ;", "files": "ppp0.pid",
	"ip-pre-up": plainArgs, "ip-up": plainArgs, "ip-down": plainArgs,
}

const plainArgs = "ppp0 /dev/pts/0 115200 10.0.0.1 10.0.0.2"

// noCall lacks all that a call leaves.
var (
	noCall        = facts{"ipcp": "", "ppp0": "", "routes": "", "files": "", "ip-pre-up": "", "ip-up": "", "ip-down": ""}
	refusedAtOnce = noCall.with(facts{"status": "2", "lcp": ""})
	failedAuth    = noCall.with(facts{"status": "11"})
)

func (f facts) with(more facts) facts {
	all := maps.Clone(f)
	maps.Copy(all, more)
	return all
}

func (f facts) onLine(name string) facts {
	all := facts{}
	for key, value := range f {
		all[key] = strings.ReplaceAll(value, device, name)
	}
	return all
}

func (f facts) hooks() facts {
	return facts{"ip-pre-up": f["ip-pre-up"], "ip-up": f["ip-up"], "ip-down": f["ip-down"]}
}

var (
	givesNothing = peer{gives: options{}}
	namesNothing = peer{ipcp: options{}}
	named        = files{"/run/hosts": "10.0.0.9 gateway\n"}
)

var addressScenarios = []scenario{
	{name: "both addresses", args: "10.0.0.1:10.0.0.2"},
	{name: "addresses add up", args: "10.0.0.5: :board", peer: givesNothing},
	{name: "the peer wants us elsewhere", args: "noipv6 ipcp-max-failure 3 10.0.0.5:", steps: ends},
	{name: "the peer may move us", args: "10.0.0.5: ipcp-accept-local"},
	{name: "the peer may move itself", args: ":10.0.0.5 ipcp-accept-remote"},
	{name: "the peer keeps its address", args: ":10.0.0.5 ipcp-max-failure 2", peer: peer{stubborn: true}, differs: "A stubborn peer", ours: noCall.with(facts{"status": "10"})},
	{name: "the host's address", args: ":10.0.0.2", peer: givesNothing, files: named},
	{name: "the host's address is proposed", files: named, watch: "first-ipcp", differs: "Our first address", ours: facts{"first-ipcp": "2=002d0f01 3=0.0.0.0"}},
	{name: "not the host's address", args: "noipv6 noipdefault", peer: givesNothing, files: named, steps: ends},
	{name: "the peer has no address", peer: namesNothing},
	{name: "the peer needs no address", args: "noremoteip", peer: namesNothing, watch: "env"},
	{name: "units follow one another", args: "ifname lte1", peer: namesNothing, second: true, watch: "env"},
	{name: "a unit", args: "unit 7", peer: namesNothing},
	{name: "a unit that is taken", args: "unit 0", second: true},
	{name: "name servers", args: "usepeerdns", watch: "env"},
	{name: "one name server", args: "usepeerdns", peer: peer{gives: options{optAddress: ip("10.0.0.1"), optDNS1: ip("10.0.0.53")}}},
	{name: "no resolv.conf", args: "usepeerdns noresolvconf", watch: "env", since25: true},
	{name: "servers for the peer", args: "ms-dns 10.0.0.51 ms-dns 10.0.0.52 ms-dns 10.0.0.53 ms-wins 10.0.0.61 ms-wins 10.0.0.62", peer: asksForServers, watch: "answers"},
	{name: "one server for the peer", args: "ms-dns 10.0.0.51", peer: asksForServers, watch: "answers"},
	{name: "IPCP goes unanswered", args: "noipv6 ipcp-restart 1 ipcp-max-configure 2", peer: peer{ignores: "ipcp"}, watch: "ipcp/1", steps: ends},
	{name: "long network timers", args: "ipcp-restart 100 ipv6cp-restart 100", peer: peer{ignores: "ipcp ipv6cp"}, watch: "ipcp/1 ipv6cp/1",
		steps: []step{sent("ipcp/1", 1), pastRestart, stop}},
	{name: "IPCP's end goes unanswered", args: "noipdefault noipv6 ipcp-restart 1 ipcp-max-terminate 3", peer: peer{gives: options{}, ignores: "ipcp/5"}, steps: ends},
}

var asksForServers = peer{ipcp: options{optAddress: ip("10.0.0.2"), optDNS1: ip("0.0.0.0"), optDNS2: ip("0.0.0.0"), optWINS1: ip("0.0.0.0"), optWINS2: ip("0.0.0.0")}}

const uplink = lan + " && ip route add default via 10.0.0.254"

var (
	way        = note("way", "ip route get 192.0.2.1 | grep -o 'dev [a-z0-9]*'")
	routeSteps = []step{up, way, stop, afterExit(lookAs("after "))}
	proxySteps = []step{up, note("proxy", "ip neigh show proxy; cat /proc/sys/net/ipv4/ip_forward"), stop, afterExit(note("after", "ip neigh show proxy"))}
)

const noForwarding = lan + " && echo 0 >/proc/sys/net/ipv4/ip_forward"

var routeScenarios = []scenario{
	{name: "a default route", args: "defaultroute"},
	{name: "no default route", args: "defaultroute nodefaultroute"},
	{name: "a metric", args: "defaultroute defaultroute-metric 50"},
	{name: "another default route", args: "defaultroute", setUp: uplink, steps: routeSteps},
	{name: "another with a worse metric", args: "defaultroute defaultroute-metric 50", setUp: uplink + " metric 100", steps: routeSteps,
		differs: "`defaultroute-metric`", ours: facts{"way": "dev ppp0"}},
	{name: "replacing it", args: "defaultroute replacedefaultroute", setUp: uplink, steps: routeSteps},
	{name: "replacing a better one", args: "defaultroute replacedefaultroute defaultroute-metric 50", setUp: uplink, steps: routeSteps},
	{name: "not replacing it", args: "defaultroute replacedefaultroute noreplacedefaultroute", setUp: uplink, steps: routeSteps},
	{name: "what replacing leaves", args: "defaultroute replacedefaultroute", setUp: uplink, steps: []step{up, note("defaults", "ip route show default | wc -l"), stop},
		differs: "`replacedefaultroute`", ours: facts{"defaults": "2"}},
	{name: "proxy ARP", args: "proxyarp ktune", setUp: noForwarding, steps: proxySteps},
	{name: "proxy ARP without tuning", args: "proxyarp ktune noktune", setUp: noForwarding, steps: proxySteps},
	{name: "no proxy ARP", args: "proxyarp noproxyarp", setUp: noForwarding, steps: proxySteps},
	{name: "the interface is taken down", args: "defaultroute", steps: []step{up, pastRestart, note("", "ip link set ppp0 down"), mayRun("ip-up", 2), way4, stop},
		differs: "Outside changes", ours: facts{"way": "default", "ip-pre-up": plainArgs + " ; " + plainArgs, "ip-up": plainArgs + " ; " + plainArgs, "ip-down": plainArgs + " ; " + plainArgs}},
	{name: "the kind of interface", steps: []step{up, note("kind", "ip link show ppp0 | grep -o 'link/[a-z]*'"), stop}, differs: "The interface", ours: facts{"kind": "link/none"}},
}

var way4 = note("way", "ip route show default | cut -d' ' -f1")

var (
	withIPv6 = peer{ipv6cp: options{optIdentifier: id("::b2")}, gives6: options{optIdentifier: id("::a1")}}
	look6    = note("ipv6", "ip -6 -brief addr show ppp0 | grep -o 'fe80::[0-9a-f:]*' | head -1; ip -6 route show default")
	both     = []step{up, up6, look6, stop}
)

var ipv6Scenarios = []scenario{
	{name: "IPv6 by default", peer: withIPv6, steps: both},
	{name: "IPv6 alone", args: "+ipv6 noip", peer: withIPv6, watch: "env", steps: []step{up6, look6, stop}},
	{name: "no IPv6", args: "noipv6", peer: withIPv6, watch: "first-ipv6cp"},
	{name: "identifiers", args: "ipv6 ::c3,::d4", peer: peer{ipv6cp: withIPv6.ipv6cp}, steps: both},
	{name: "the peer may change identifiers", args: "ipv6 ::c3,::d4 ipv6cp-accept-local ipv6cp-accept-remote", since25: true, peer: withIPv6, steps: both},
	{name: "identifiers from addresses", args: "10.0.0.1:10.0.0.2 ipv6 ::a1 ipv6cp-use-ipaddr", peer: withIPv6, watch: "answers", files: files{"ipv6-down": silentHook, "ipv6-up": bareHook}, steps: both,
		differs: "`ipv6cp-use-ipaddr`", ours: facts{"ipv6cp naks": "1=000000000a000002"}},
	{name: "an identifier from the LAN", args: "+ipv6 ipv6cp-use-persistent", setUp: lan + " && ip link set lan address 00:11:22:33:44:55", since25: true,
		peer: peer{ipv6cp: withIPv6.ipv6cp}, steps: both},
	{name: "an identifier from the number", args: "ipv6 ::a1 remotenumber +4930123456 ipv6cp-use-remotenumber", peer: peer{ipv6cp: options{optIdentifier: id("::")}},
		since25: true, steps: both},
	{name: "our identifier is not sent", args: "ipv6 ::a1 ipv6cp-nosend", peer: withIPv6, since25: true, steps: both},
	{name: "an IPv6 default route", args: "+ipv6 defaultroute6", peer: withIPv6, steps: both},
	{name: "no IPv6 default route", args: "+ipv6 defaultroute6 nodefaultroute6", peer: withIPv6, steps: both},
	{name: "a router is solicited at once", args: "+ipv6", peer: withIPv6, setUp: "echo 1 >/proc/sys/net/ipv6/conf/default/router_solicitations",
		steps: []step{up, up6, sent("solicitation", 1), stop}},
	{name: "IPV6CP goes unanswered", args: "noip +ipv6 ipv6cp-restart 1 ipv6cp-max-configure 2", peer: withIPv6.ignoring("ipv6cp"), watch: "ipv6cp/1", steps: ends},
	{name: "a peer that insists on its identifier", args: "ipv6 ::a1,::d4 ipv6cp-restart 1 ipv6cp-max-failure 2 ipv6cp-max-terminate 1", since25: true,
		peer: peer{ipv6cp: withIPv6.ipv6cp, stubborn: true}, watch: "ipv6cp/3", steps: []step{up, sent("ipv6cp/4", 1), wait(time.Second), stop}},
	{name: "IPv6 on demand", files: noPreUp, args: "demand connect true connect-delay 10 ipv6 ::a1,::b2 defaultroute6 10.0.0.1:10.0.0.2", peer: withIPv6,
		steps: []step{standingBy, wait(time.Second), look6, datagram("[2001:db8::1]:7", 8), up6, up, stop}},
}

// noPreUp takes that hook away, as its arguments have a scenario of their own.
var noPreUp = files{"ip-pre-up": silentHook}

const (
	silentHook = "#!/bin/sh\n"
	// bareHook notes only that it ran.
	bareHook = silentHook + "echo end >" + notes + "${0##*/}\n"
)

const onDemand = "demand connect true connect-delay 10 noipv6 "

var standingBy step = func(r *run) error {
	return r.until("a route", func() bool { routes, _ := shell("ip route"); return strings.Contains(routes, "ppp0") })
}

var callScenarios = []scenario{
	{name: "SIGINT", steps: []step{up, signal(syscall.SIGINT)}},
	{name: "SIGHUP", args: "persist nopersist", steps: []step{up, signal(syscall.SIGHUP)}},
	{name: "SIGHUP calls again", args: "persist holdoff 0", steps: []step{up, signal(syscall.SIGHUP), ran("ip-up", 2), stop}},
	{name: "holdoff", args: "persist holdoff 100 connect echo>>" + notes + "calls~call;exit~4", steps: []step{logged("failed"), pastRestart, stop}},
	{name: "maxfail", args: "persist holdoff 0 maxfail 2 connect echo>>" + notes + "calls~call;exit~4", steps: ends},
	{name: "idle", args: "idle 2", steps: ends},
	{name: "maxconnect", args: "maxconnect 2", steps: ends},
	{name: "on demand", files: noPreUp, args: onDemand + "defaultroute", watch: "env",
		steps: []step{standingBy, wait(time.Second), lookAs("before "), datagram("192.0.2.1:7", 8), up, look, stop}},
	{name: "ip-pre-up on demand", args: onDemand, steps: []step{ran("ip-pre-up", 1), standingBy, stop},
		differs: "Pre-up hooks", ours: facts{"ip-pre-up": "ppp0 /dev/pts/0 115200 10.64.64.64 10.112.112.112"}},
	{name: "the first packet is kept", files: noPreUp, args: onDemand + "10.0.0.1:10.0.0.2", steps: []step{standingBy, datagram("10.0.0.2:7", 8), arrived("7"), up, stop}},
	{name: "a pass filter", args: "pass-filter not~(outbound~and~udp~port~7)", steps: []step{up, datagram("10.0.0.2:7", 8), datagram("10.0.0.2:9", 8), arrived("9"), stop}},
	{name: "filtered traffic is idle", args: "idle 2 active-filter not~udp~port~7", steps: []step{up, untilExit(datagram("10.0.0.2:7", 8))}},
	{name: "filtered traffic makes no call", files: noPreUp, args: onDemand + "10.0.0.1:10.0.0.2 active-filter udp~port~9",
		steps: []step{standingBy, datagram("10.0.0.2:7", 8), wait(1500 * time.Millisecond), count("early", "lcp/1"), datagram("10.0.0.2:9", 8), arrived("9"), up, stop}},
	{name: "a limit on traffic", args: "maxoctets 1000 mo-timeout 1", steps: []step{up, datagram("10.0.0.2:7", 1200)}},
	{name: "a limit on the other direction", args: "maxoctets 1000 mo-direction in", steps: []step{up, datagram("10.0.0.2:7", 1200), pastRestart, stop}},
}

var processScenarios = []scenario{
	{name: "in the background", line: onOwnTerms, args: device + " 115200 local", steps: []step{detached, up, stop, ran("ip-down", 1)}},
	{name: "in the background once up", args: "updetach", steps: []step{detached, look, up, stop, ran("ip-down", 1)}},
	{name: "a failure before it is up", args: "updetach connect exit~4", steps: ends},
	{name: "under systemd", line: onOwnTerms, args: device + " 115200 local up_sdnotify"},
	{name: "a link's name", args: "linkname hill ipparam site", watch: "env", steps: []step{up, look, note("name", "tail -n +2 /run/ppp-hill.pid"), stop}},
	{name: "variables", args: "set A=1 set B=2 unset B unset DEVICE set SPEED=fast", watch: "env"},
	{name: "other hooks", args: "ip-up-script /etc/ppp/up ip-down-script /etc/ppp/down", files: files{"up": hook, "down": hook}, steps: []step{ran("up", 1), stop}},
	{name: "the hooks of 2.5", args: "ipparam site remotenumber 555", watch: "env", since25: true},
	{name: "other hooks in 2.5", since25: true, peer: withIPv6, steps: []step{up, ran("e", 1), stop},
		args:  "net-init-script /etc/ppp/a net-pre-up-script /etc/ppp/b net-down-script /etc/ppp/c ip-pre-up-script /etc/ppp/d ipv6-up-script /etc/ppp/e ipv6-down-script /etc/ppp/f",
		files: files{"a": hook, "b": hook, "c": hook, "d": hook, "e": hook, "f": hook}},
	{name: "ip-pre-up renames the interface", args: "defaultroute", files: files{"ip-pre-up": "#!/bin/sh\nip link set $1 name wan\n"}},
	{name: "net-pre-up renames the interface", since25: true, files: files{"net-pre-up": "#!/bin/sh\nip link set $1 name wan\n"}},
	{name: "a slow ip-pre-up", files: files{"ip-pre-up": "#!/bin/sh\nsleep 1; ip -brief link show up | grep -c ppp >" + notes + "up\n"}},
	{name: "a hook that lingers", args: "child-timeout 1", peer: withIPv6, steps: []step{up, up6, stop, afterExit(note("", "timeout 20 sh -c 'until [ -s "+notes+"signal ]; do sleep 0.2; done'"))},
		files: files{"ipv6-down": silentHook, "ipv6-up": "#!/bin/sh\ntrap 'echo TERM >" + notes + "signal; exit' TERM\necho end >" + notes + "ipv6-up\nfor i in $(seq 200); do sleep 0.5; done\n"}},
	{name: "a log file", args: "logfile /run/other", watch: "log=local~~IP", steps: []step{up, stop, afterExit(note("log", "grep 'IP address\\|Connect:\\|Using\\|terminated' /run/other"))}},
	{name: "a log file that cannot be made", args: "logfile /run/absent/log", differs: "Files that cannot be written", ours: plainCall},
	{name: "a log descriptor", args: "logfd 3", files: files{"/run/descriptor3": ""}, steps: []step{up, stop, afterExit(note("log", "grep 'IP address' /run/descriptor3"))}},
	{name: "no log", args: "nolog", watch: "log=IP~address"},
	{name: "SIGUSR1", watch: "log=sent~[LCP~TermReq log=ConfReq", steps: []step{up, signal(syscall.SIGUSR1), wait(time.Second), stop}},
	{name: "a dump", args: "dump mtu 900", watch: "log=mtu~900 log=options~in~effect"},
	{name: "a dry run", args: "dryrun mtu 900", watch: "log=mtu~900", steps: ends},
	{name: "help", line: onOwnTerms, args: "--help", watch: "log=Usage", steps: ends},
	{name: "the version", line: onOwnTerms, args: "--version", watch: "log=version", steps: ends},
	{name: "round trips in a file", args: "lcp-echo-interval 1 lcp-rtt-file /run/rtt", since25: true, steps: []step{
		up, note("header", "until od -An -tx1 -j8 -N4 /run/rtt 2>/dev/null | grep -q '0[1-9a-f]$'; do sleep 0.2; done; od -An -tx1 -N8 /run/rtt; stat -c %s /run/rtt"), stop,
	}},
}
