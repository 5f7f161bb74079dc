//go:build linux

package testbench

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pppq/pppd/control"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

const (
	exitPeerUnproven = 11
	exitWeUnproven   = 19

	sharedSecret = "two words #7"
	secretsFile  = "board gw '" + sharedSecret + "' *\ngw board other-way *\numlaut gw pässword *\n"
	dnsA, dnsB   = "198.51.100.53", "203.0.113.53"
)

// stockRuns runs pppd with each file of options that appears, so that one boot
// serves many calls.
const stockRuns = `cp secrets /etc/ppp/pap-secrets; cp secrets /etc/ppp/chap-secrets; chmod 600 /etc/ppp/*-secrets
exec 9<>$LINE; stty -F $LINE raw -echo
for n in $(seq 99); do
	until [ -e $n.go ]; do sleep 0.05; done
	pppd $LINE 115200 local nodetach debug noauth silent lcp-restart 1 file $n.options >$n.log 2>&1
	echo "exit status $?." >>$n.log
done`

// stockPeer is a guest in which the stock pppd takes one call after another.
type stockPeer struct {
	guest *rig.Guest
	cable *rig.Cable
	calls int
}

func putFile(t *testing.T, dir, name, text string) {
	t.Helper()
	rig.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func awaitFile(t *testing.T, path, text string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%q in %s", text, path), func() bool {
		got, _ := os.ReadFile(path)
		return strings.Contains(string(got), text)
	})
}

func homeWithSecrets(t *testing.T) *rig.Home {
	t.Helper()
	home := rig.NewHome(t)
	putFile(t, home.Etc, "pap-secrets", secretsFile)
	putFile(t, home.Etc, "chap-secrets", secretsFile)
	return home
}

// call starts both ends, and returns a function that waits for a line of pppd's
// log. The call is over when the test is.
func (p *stockPeer) call(t *testing.T, ours, theirs string) (*rig.Daemon, func(string)) {
	t.Helper()
	p.calls++
	n := strconv.Itoa(p.calls)
	log := filepath.Join(p.guest.Share, n+".log")
	putFile(t, p.guest.Share, n+".options", theirs)
	putFile(t, p.guest.Share, n+".go", "")
	await := func(text string) { t.Helper(); awaitFile(t, log, text) }
	await("Connect: ")
	d := homeWithSecrets(t).StartDaemon(rig.NewNamespace(t), "pppqd", p.cable.A+" 115200 local debug noauth lcp-restart 1 "+ours)
	t.Cleanup(func() {
		if d.Running() {
			d.Signal(syscall.SIGTERM)
		}
		if d.Wait(); strings.Contains(d.Log(), sharedSecret) {
			t.Error("the secret is in the log")
		}
		if !t.Failed() {
			await("exit status")
			return
		}
		text, _ := os.ReadFile(log)
		t.Logf("pppd's log:\n%s", text)
	})
	return d, await
}

func wantPing6(t *testing.T, ns *rig.Namespace, host string) {
	t.Helper()
	rig.Eventually(t, "an answer from "+host, func() bool {
		_, err := ns.Try("busybox", "ping", "-6", "-c", "1", "-W", "1", "-s", "1400", host)
		return err == nil
	})
}

func awaitIPv6(d *rig.Daemon) control.Status {
	return d.AwaitStatus("IPv6 to come up", func(s control.Status) bool { return s.Local6 != nil })
}

func TestGuestPppdAuthenticationDNSAndIPv6(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "pppd", "ppp")
	rig.Program(t, "pppqd")
	p := &stockPeer{cable: rig.NewCable(t, line.Settings{})}
	p.guest = rig.StartGuest(t, rig.UML, p.cable.B, "until [ -e 1.go ]; do sleep 0.05; done\n"+stockRuns)
	putFile(t, p.guest.Share, "secrets", secretsFile)
	run := func(name string, f func(*testing.T)) {
		if !t.Failed() { // a failed call may still hold the line
			t.Run(name, f)
		}
	}

	// pppd hashes each byte of such a password as one character.
	run("pppd's password is not ASCII", func(t *testing.T) {
		d, _ := p.call(t, aToB+" name gw require-mschap-v2", "noipdefault user umlaut")
		d.AwaitUp()
	})
	run("our password is not ASCII", func(t *testing.T) {
		d, _ := p.call(t, aToB+" user umlaut", "name gw require-mschap-v2")
		d.AwaitLog("the next call tries the other way")
		putFile(t, p.guest.Share, strconv.Itoa(p.calls+1)+".options", "name gw require-mschap-v2 noipdefault")
		putFile(t, p.guest.Share, strconv.Itoa(p.calls+1)+".go", "")
		p.calls++
		d.AwaitUp()
	})

	const client = " name board remotename gw "
	for _, method := range []string{"pap", "chap", "mschap-v2"} {
		server := " name gw chap-interval 1 require-" + method
		passed := func(t *testing.T, d *rig.Daemon) {
			t.Helper()
			wantAddresses(t, d.AwaitUp(), addrA, addrB)
			d.Await("a second challenge", func() bool { return method == "pap" || strings.Count(d.Log(), "[CHAP Success") > 1 })
			d.Net.WantPing(addrB, fullSize)
		}
		run(method+" server", func(t *testing.T) {
			d, _ := p.call(t, aToB+server, "noipdefault"+client)
			passed(t, d)
			if name := d.Status().PeerName; name == nil || *name != "board" {
				t.Errorf("the peer's name is %v", name)
			}
		})
		run(method+" client", func(t *testing.T) {
			d, await := p.call(t, client, bToA+server)
			passed(t, d)
			await("local  IP address " + addrB)
		})
		run(method+" server, wrong secret", func(t *testing.T) {
			d, await := p.call(t, aToB+server, "password wrong"+client)
			d.WantExit(exitPeerUnproven)
			d.AwaitLog("the secret is wrong")
			await("AP authentication failed")
		})
		run(method+" client, wrong secret", func(t *testing.T) {
			d, await := p.call(t, "password wrong"+client, bToA+server)
			d.WantExit(exitWeUnproven)
			d.AwaitLog("refused our credentials")
			await(`sent [LCP TermReq id=0x2 "Authentication failed"]`)
		})
	}
	run("both roles at once, with EAP asked for first; our DNS; IPv6 beside IPv4", func(t *testing.T) {
		d, await := p.call(t, aToB+" name gw require-mschap-v2 ms-dns "+dnsA+" +ipv6",
			"noipdefault name board require-eap require-chap usepeerdns +ipv6")
		d.AwaitUp()
		d.AwaitLog("<auth eap>")
		d.AwaitLog("CHAP authentication succeeded")
		d.AwaitLog("MS-CHAPv2 peer authentication succeeded for board")
		await("primary   DNS address " + dnsA)
		d.Net.WantPing(addrB, fullSize)
		wantPing6(t, d.Net, awaitIPv6(d).Remote6.String()+"%ppp0")
	})
	run("its DNS; IPv4 alone", func(t *testing.T) {
		d, _ := p.call(t, "usepeerdns +ipv6", bToA+" noipv6 ms-dns "+dnsA+" ms-dns "+dnsB)
		if got := d.AwaitUp().DNS; !slices.Equal(got, []netip.Addr{netip.MustParseAddr(dnsA), netip.MustParseAddr(dnsB)}) {
			t.Errorf("status has the servers %v", got)
		}
		awaitFile(t, filepath.Join(d.Home.Etc, "resolv.conf"), "nameserver "+dnsA+"\nnameserver "+dnsB+"\n")
		d.AwaitLog("IPV6CP: the peer rejects the protocol")
		d.Net.WantPing(addrB, fullSize)
	})
	run("IPv6 alone", func(t *testing.T) {
		d, await := p.call(t, "ipv6 ::a1,::b2", "noip +ipv6 ipv6cp-accept-local")
		await("local  LL address fe80::0000:0000:0000:00b2")
		d.AwaitLog("IPCP: the peer rejects the protocol")
		wantPing6(t, d.Net, "fe80::b2%ppp0")
	})
}

// advertise answers one Router Solicitation, as a cellular network does, with the
// prefix 2001:db8:7::/64 (RFC 4861 §4.2, §4.6.2).
func advertise(t *testing.T, ns *rig.Namespace) {
	t.Helper()
	const solicitation, advertisement = 133, 134
	packet := append([]byte{
		advertisement, 0, 0, 0, 64, 0, 0x07, 0x08, 0, 0, 0, 0, 0, 0, 0, 0,
		3, 4, 64, 0xc0, 0, 0, 0x10, 0, 0, 0, 0x10, 0, 0, 0, 0, 0,
	}, netip.MustParseAddr("2001:db8:7::").AsSlice()...)
	index, err := strconv.Atoi(strings.Split(ns.IP("-o link show ppp0"), ":")[0])
	rig.Must(t, err)
	var fd int
	rig.Must(t, ns.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6)
		return err
	}))
	defer unix.Close(fd)
	allRouters := &unix.IPv6Mreq{Multiaddr: netip.MustParseAddr("ff02::2").As16(), Interface: uint32(index)}
	rig.Must(t, unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, allRouters))
	rig.Must(t, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0))
	rig.Must(t, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 255))
	rig.Eventually(t, "a Router Solicitation from fe80::a1", func() bool {
		buf := make([]byte, 1500)
		n, from, _ := unix.Recvfrom(fd, buf, 0)
		return n > 0 && buf[0] == solicitation && from.(*unix.SockaddrInet6).Addr == netip.MustParseAddr("fe80::a1").As16()
	})
	rig.Must(t, unix.Sendto(fd, packet, 0, &unix.SockaddrInet6{Addr: netip.MustParseAddr("ff02::1").As16(), ZoneId: uint32(index)}))
}

func TestRouterAdvertisementGivesAddressAndRoute(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "busybox", "busybox-static")
	cable := rig.NewCable(t, line.Settings{})
	host := rig.StartDaemon(t, rig.NewNamespace(t), "host", cable.A+" noauth local noip +ipv6")
	router := rig.StartDaemon(t, rig.NewNamespace(t), "router", cable.B+" noauth local noip ipv6 ::b2,::a1")
	router.Await("its address", func() bool { return strings.Contains(router.Net.IP("-6 address"), "fe80::b2") })
	advertise(t, router.Net)

	host.Await("an address from the prefix", func() bool { return strings.Contains(host.Net.IP("-6 address"), "2001:db8:7::a1/64") })
	router.Net.IP("address add 2001:db8:ffff::1/128 dev lo")
	router.Net.IP("route add 2001:db8:7::/64 dev ppp0")
	wantPing6(t, host.Net, "2001:db8:ffff::1")
}

func TestStandInAddressSparesTheGateway(t *testing.T) {
	t.Parallel()
	const gateway = "198.51.100.1"
	cable, ns, lan := rig.NewCable(t, line.Settings{}), rig.NewNamespace(t), rig.NewNamespace(t)
	ns.Join(lan, "lan0", "198.51.100.2/24", gateway+"/24")
	lan.ServeEcho()
	rig.StartDaemon(t, rig.NewNamespace(t), "modem", cable.B+" noauth local "+gateway+":"+addrA)
	d := rig.StartDaemon(t, ns, "pppqd", cable.A+" noauth local noremoteip :"+addrB)
	wantAddresses(t, d.AwaitUp(), addrA, addrB)
	ns.WantEcho(gateway, 100)
}

func TestHooksGetNameAndDNSOnAReadOnlyRoot(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "unshare", "util-linux")
	cable, server, client := rig.NewCable(t, line.Settings{}), rig.NewHome(t), rig.NewHome(t)
	seen := filepath.Join(server.Run, "seen")
	putFile(t, server.Etc, "chap-secrets", "* gw s3cret "+addrB)
	server.Script("auth-up", `printf 'up %s|%s\n' "$2" "$PEERNAME" >>`+seen)
	server.Script("auth-down", `echo down >>`+seen)
	putFile(t, client.Etc, "options", `user "$(id);\n\033[2J" password s3cret`)
	client.Script("ip-up", `echo "$USEPEERDNS $DNS1 $DNS2." >`+filepath.Join(client.Run, "seen"))
	d := server.StartDaemon(rig.NewNamespace(t), "server", cable.A+" local auth name gw "+addrA+": ms-dns "+dnsA)

	cmd := exec.Command("unshare", "--mount", "sh", "-c", `mount --bind -o ro "$PPPQ_ETC" "$PPPQ_ETC" && exec "$@"`,
		"sh", rig.Program(t, "pppqd"), cable.B, "local", "noauth", "nodetach", "usepeerdns")
	cmd.Env = client.Env()
	caller := rig.Start(t, rig.NewNamespace(t), "client", cmd)

	wantAddresses(t, d.AwaitUp(), addrA, addrB)
	awaitFile(t, filepath.Join(client.Run, "seen"), "1 "+dnsA+" "+dnsA+".") // one ms-dns serves as both
	awaitFile(t, filepath.Join(client.Run, "resolv.conf"), "nameserver "+dnsA)
	caller.Signal(syscall.SIGTERM)
	const name = `$(id);\n\x1b[2J`
	awaitFile(t, seen, "up "+name+"|"+name+"\ndown\n")
}
