//go:build linux

package testbench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pppq/hdlc"
	"pppq/pppd/control"
	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
	emulated "pppq/testbench/modem"
)

// Each test here follows the expect.md of a folder in testdata/pppd-configs.

// hurry returns options that shorten a sample's long waits, except in a long run.
func hurry(options string) string {
	if longRun {
		return ""
	}
	return " " + options
}

// portSettings describes the modem's port in the words of pppd's options.
func (g *gateway) portSettings() string {
	g.t.Helper()
	fd, err := unix.Open(g.modem.Pty(), unix.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	rig.Must(g.t, err)
	defer unix.Close(fd)
	tio, err := unix.IoctlGetTermios(fd, unix.TCGETS2)
	rig.Must(g.t, err)
	words := fmt.Sprint(tio.Ospeed, map[bool]string{true: " local", false: " modem"}[tio.Cflag&unix.CLOCAL != 0])
	if tio.Cflag&unix.CRTSCTS != 0 {
		words += " crtscts"
	}
	if tio.Iflag&unix.IXON != 0 {
		words += " xonxoff"
	}
	if locks, _ := filepath.Glob(filepath.Join(g.Run, "LCK..*")); locks != nil {
		words += " lock"
	}
	return words
}

func (g *gateway) wantPort(want string) {
	g.t.Helper()
	wantSame(g.t, "the port", g.portSettings(), want)
}

func (g *gateway) wantOptions(words string, parts ...string) {
	g.t.Helper()
	out, err := g.command(words + " dryrun").Output()
	rig.Must(g.t, err)
	wantText(g.t, "dryrun", string(out), parts...)
}

// wantPAP checks the name and password that were sent (RFC 1334 §2.2.1).
func (g *gateway) wantPAP(user, password string) {
	g.t.Helper()
	requests := g.modem.Packets(hdlc.PAP, modem.PAPRequest)
	if len(requests) == 0 {
		g.t.Fatal("no PAP request came")
	}
	wantSame(g.t, "the PAP request", string(requests[0].Data), fmt.Sprintf("%c%s%c%s", len(user), user, len(password), password))
}

// detachedPID reads a pid file, and sees that the process goes with the test.
func (g *gateway) detachedPID(file string) int {
	g.t.Helper()
	first, _, _ := strings.Cut(awaitText(g.t, filepath.Join(g.Run, file)), "\n")
	pid, err := strconv.Atoi(first)
	rig.Must(g.t, err)
	process, err := os.FindProcess(pid) // by descriptor, so that no later owner of the number is hit
	rig.Must(g.t, err)
	g.t.Cleanup(func() { _ = process.Kill() })
	return pid
}

// stop ends a detached daemon, and waits until it has removed its files.
func (g *gateway) stop(pid int) {
	g.t.Helper()
	rig.Must(g.t, syscall.Kill(pid, syscall.SIGTERM))
	rig.Eventually(g.t, "the daemon to clear up", func() bool {
		left, _ := os.ReadDir(g.Run)
		return !slices.ContainsFunc(left, func(e os.DirEntry) bool {
			return !strings.HasSuffix(e.Name(), ".history") && !strings.HasSuffix(e.Name(), ".traces.json")
		})
	})
}

func askingForPAP() modem.Peer {
	peer := carrier()
	peer.LCP = modem.Options{modem.OptionAuth: modem.PAP}
	return peer
}

func TestConfigLTE(t *testing.T) {
	t.Parallel()
	peer := askingForPAP()
	peer.Stalls = 20
	g := newGateway(t, modem.Config{Peer: peer}).install("01-lte-usb", "/dev/ttyUSB3")
	g.recordHook("ip-up")
	before := g.portSettings()
	caller := g.start("call lte")
	pid := g.detachedPID("ppp0.pid")
	caller.WantExit(0)

	g.net.WantPing(farHost, fullSize)
	g.wantDialogue("ATE0\rAT+CPIN?;+CSQ;&D2\rAT+CGDCONT=1,\"IP\",\"meters.example\",,0,0\rATD*99#\r")
	g.wantPort("115200 modem lock")
	g.wantPAP("", "")
	g.wantHook("ip-up", "$4="+cellLocal, "$5="+cellRemote, "$6=cabinet", "DNS1="+cellDNS1, "DNS2="+cellDNS2)
	wantText(t, "resolv.conf", awaitText(t, g.path("resolv.conf")), "nameserver "+cellDNS1+"\nnameserver "+cellDNS2+"\n")

	g.stop(pid)
	rig.Eventually(t, "the hang-up, and no SAY text", func() bool { return strings.HasSuffix(g.modem.Heard(), "~+++\rATH\r") })
	g.wantPort(before)
}

func TestConfigHat(t *testing.T) {
	t.Parallel()
	const rest = "ATH\rAT+CGATT?\rAT+CGDCONT=1,\"IP\",\"sensors.example\"\rATD*99***1#\r\r"
	for name, first := range map[string]string{"ready": "AT\r", "in data mode": "AT\r+++"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, modem.Config{Peer: carrier(), Module: emulated.Config{Online: name != "ready"}}).install("02-uart-hat", "serial0")
			g.addLAN("203.0.113.2/24", "203.0.113.1/24")
			g.net.IP("route add default via 203.0.113.1")
			d := g.start("call provider nodetach" + hurry("holdoff 2"))
			g.awaitRoute("ppp0")
			g.net.WantPing(farHost, fullSize)
			g.wantDialogue(first + rest)
			g.wantPort("57600 local lock")
			g.wantOptions("call provider", "holdoff 15", "maxfail 0")
			wantText(t, "the log", d.Log(), " CONNECT 150000000", "noipx", cellDNS1)
			lcp := g.lastOptions(hdlc.LCP, modem.ConfigureRequest)
			wantSame(t, "the asyncmap", lcp[modem.OptionACCM], "\x00\x00\x00\x00")
			wantSame(t, "the authentication asked for", lcp[modem.OptionAuth], "")
			wantSame(t, "the first address proposed", g.modem.Packets(hdlc.IPCP, modem.ConfigureRequest)[0].Options()[modem.OptionAddress], modem.IP("0.0.0.0"))

			g.modem.HangUp()
			g.awaitRoute("eth0")
			g.awaitRoute("ppp0")
			wantSame(t, "the number of calls", g.modem.Calls(), 2)
			wantSame(t, "the number of echoes", len(g.modem.Packets(hdlc.LCP, modem.EchoRequest)), 0)
		})
	}
}

func TestConfigAutopilot(t *testing.T) {
	t.Parallel()
	none := modem.IP("0.0.0.0")
	peer := modem.Peer{IPCP: modem.Options{modem.OptionAddress: none, modem.OptionDNS1: none, modem.OptionDNS2: none}}
	g := newGateway(t, modem.Config{Wire: true, Peer: peer}).install("03-autopilot", "/dev/ttyAMA2")
	neighbour := g.addLAN("192.0.2.1/24", "192.0.2.2/24")
	rig.Must(t, g.net.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("0"), 0) }))

	// The flight controller boots after more failed tries than maxfail's default.
	g.modem.Mute(true)
	d := g.start("call autopilot lcp-restart 0.5 lcp-max-configure 2")
	tries := map[bool]int{false: 2, true: 11}[longRun]
	d.Await("failed tries", func() bool { return strings.Count(d.Log(), "Connection terminated") >= tries })
	g.modem.Mute(false)

	wantAddresses(t, d.AwaitUp(), "192.0.2.15", "192.0.2.14")
	g.wantDialogue("")
	g.wantPort("12500000 local crtscts")
	given := g.lastOptions(hdlc.IPCP, modem.ConfigureAck)
	for kind, want := range map[byte]string{modem.OptionAddress: "192.0.2.14", modem.OptionDNS1: "192.0.2.53", modem.OptionDNS2: "192.0.2.54"} {
		wantSame(t, "what the peer got for "+want, given[kind], modem.IP(want))
	}
	d.AwaitLog("proxy arp")
	neighbour.WantPing("192.0.2.14", fullSize)
}

func TestConfigBench(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, secret, address string
		outcome               byte
	}{
		{"board7", "two words #7", "198.51.100.7", modem.CHAPSuccess},
		{"board7", "any-board", "", modem.CHAPFailure},
		{"unlisted", "any-board", "198.51.100.99", modem.CHAPSuccess},
		{"retired", "old-board", "", modem.CHAPSuccess},
	} {
		t.Run(c.name+" with "+c.secret, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, modem.Config{Wire: true, Peer: modem.Peer{
				Name: c.name, Secret: c.secret,
				IPCP:   modem.Options{modem.OptionAddress: modem.IP("0.0.0.0")},
				IPV6CP: modem.Options{modem.OptionInterfaceID: "\x00\x00\x00\x00\x00\x00\x00\x00"},
			}}).install("04-pty-bench", "/dev/none")
			speed, _, _ := strings.Cut(g.portSettings(), " ")
			d := g.start(g.modem.Pty() + " call bench")
			d.AwaitLog("Connect: ppp0")
			g.wantPort(speed + " local")
			wantSame(t, "what was sent before the peer spoke", g.modem.Heard(), "")
			g.modem.Speak()

			rig.Eventually(t, "CHAP's outcome", func() bool { return len(g.modem.Packets(hdlc.CHAP, c.outcome)) > 0 })
			wantText(t, "the challenge", string(g.modem.Packets(hdlc.CHAP, 1)[0].Data), "benchhost")
			lcp := g.lastOptions(hdlc.LCP, modem.ConfigureRequest)
			wantSame(t, "the authentication asked for", lcp[modem.OptionAuth], modem.CHAPMD5)
			_, pfc := lcp[modem.OptionPFC]
			_, acfc := lcp[modem.OptionACFC]
			wantSame(t, "header compression", pfc || acfc, false)
			if c.outcome == modem.CHAPFailure {
				const exitPeerAuthFailed = 11
				d.WantExit(exitPeerAuthFailed)
				return
			}
			d.Await("IPv6", func() bool { return strings.Contains(g.net.IP("-6 address"), "fe80::a1/") })
			wantSame(t, "the peer's IPv6 identifier", g.lastOptions(hdlc.IPV6CP, modem.ConfigureAck)[modem.OptionInterfaceID], "\x00\x00\x00\x00\x00\x00\x00\xb2")
			if c.address == "" {
				rig.Eventually(t, "IPCP to end", func() bool { return len(g.modem.Packets(hdlc.IPCP, modem.TerminateRequest)) > 0 })
				wantSame(t, "the IPv4 address", g.net.IP("-4 address show ppp0"), "")
				return
			}
			wantAddresses(t, d.AwaitUp(), "198.51.100.1", c.address)
			wantSame(t, "VJ compression", g.modem.Packets(hdlc.IPCP, modem.ConfigureRequest)[0].Options()[modem.OptionVJ], "")
			const ccp = 0x80fd
			wantSame(t, "the number of CCP requests", len(g.modem.Packets(ccp, modem.ConfigureRequest)), 0)
			wantSame(t, "the default route", g.net.IP("route show default"), "")
		})
	}
}

func TestConfigRouter(t *testing.T) {
	t.Parallel()
	peer := askingForPAP()
	peer.IPV6CP = modem.Options{modem.OptionInterfaceID: "\x00\x00\x00\x00\x00\x00\x00\x09"}
	g := newGateway(t, modem.Config{Peer: peer}).install("05-router-env", "/dev/ttyUSB0")
	g.recordHook("wan-up")
	g.recordHook("wan-down")
	d := g.start("call wwan" + hurry("lcp-echo-interval 1"))
	g.wantHook("wan-up", "$1=cell-wan", "$6=wan", "UPLINK_ROLE=backup")
	d.Await("IPv6", func() bool { return strings.Contains(g.net.IP("-6 address show cell-wan"), "fe80::") })

	g.net.WantPing(cellRemote, 1430)
	g.wantDialogue("AT&F\rAT^CURC=0\rAT+CGDCONT=2,\"IPV4V6\",\"fleet.example\"\rATD*99***2#\r")
	g.wantPort("115200 modem crtscts lock")
	g.wantPAP("fleet-unit", "pa ss#1")
	wantText(t, "the log", d.Log(), "dialling fleet.example")
	wantText(t, "the interface", g.net.IP("link show cell-wan"), "mtu 1430")
	wantSame(t, "the MRU", g.lastOptions(hdlc.LCP, modem.ConfigureRequest)[modem.OptionMRU], "\x05\x96")
	wantSame(t, "the default route", g.net.IP("route show default"), "")

	g.modem.Mute(true)
	d.WantExit(exitNoEchoReply)
	wantText(t, "the log", d.Log(), "No response to 6 echo-requests")
	g.wantHook("wan-down", "$6=wan", "UPLINK_ROLE=backup")
}

func TestConfigWindowsEditor(t *testing.T) {
	t.Parallel()
	peer := carrier()
	peer.LCP = modem.Options{modem.OptionAuth: modem.CHAPMD5}
	g := newGateway(t, modem.Config{Peer: peer}).install("06-crlf-legacy", "/dev/ttyS2")
	for _, name := range []string{"peers/logger", "pap-secrets", "chatscripts/logger"} {
		wantText(t, name, awaitText(t, g.path(name)), "\r\n")
	}
	g.start("call logger").AwaitUp()
	g.wantDialogue("ATZ\rATD*99#\r\r")
	g.wantPort("38400 modem")
	wantSame(t, "the offer in place of CHAP", g.lastOptions(hdlc.LCP, modem.ConfigureNak)[modem.OptionAuth], modem.PAP)
	g.wantPAP("logger 12", "right one")
}

func TestConfigSatellite(t *testing.T) {
	t.Parallel()
	for end, options := range map[string]string{
		"lack of activity":     hurry("idle 4 lcp-echo-interval 0.5"),
		"Connect time expired": " maxconnect 4",
	} {
		t.Run(end, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, modem.Config{Peer: carrier()}).install("07-satellite-demand", "/dev/ttyS1")
			g.wantOptions("call sat", "idle 45", "maxconnect 600", "holdoff 120", "connect-delay 4000", "lcp-restart 10", "ipcp-restart 10", "lcp-max-configure 20")
			d := g.start("call sat nodetach" + options + hurry("connect-delay 100"))
			g.awaitRoute("ppp0")
			wantText(t, "the interface", g.net.IP("address show ppp0"), "203.0.113.2 peer 203.0.113.1", "mtu 576")
			wantSame(t, "what was sent before any traffic", g.modem.Heard(), "")

			_, _ = g.net.Try("ping", "-n", "-c1", "-W0.1", farHost) // the call takes longer than that
			d.AwaitLog("remote IP address " + cellRemote)
			g.awaitRoute("ppp0")
			g.net.WantPing(farHost, 576)
			g.wantDialogue("AT+CBST=71,0,1\rATDT0015550100\r")
			g.wantPort("19200 modem crtscts lock")
			wantSame(t, "the MRU", g.lastOptions(hdlc.LCP, modem.ConfigureRequest)[modem.OptionMRU], "\x02\x40")

			d.AwaitLog(end)
			d.AwaitStatus("the call to end", func(s control.Status) bool { return s.Phase == control.PhaseDead })
			g.awaitRoute("ppp0")
			wantSame(t, "the number of calls", g.modem.Calls(), 1)
		})
	}
}

func TestConfigRadio(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "pppdump", "ppp")
	peer := modem.Peer{IPCP: modem.Options{modem.OptionAddress: modem.IP("192.0.2.34")}}
	g := newGateway(t, modem.Config{Wire: true, Peer: peer}).install("08-radio-xonxoff", "/dev/serial/by-id/usb-Example_Radio_0001-if00-port0")
	g.wantOptions("call hilltop", "lcp-echo-interval 15", "lcp-echo-failure 8")
	g.start("call hilltop logfile " + g.path("log") + hurry("lcp-echo-interval 0.5")).WantExit(0)
	pid := g.detachedPID("ppp3.pid")
	wantSame(t, "the link's pid file", awaitText(t, filepath.Join(g.Run, "ppp-hilltop.pid")), fmt.Sprintf("%d\nppp3\n", pid))
	awaitUp := func() {
		rig.Eventually(t, "the link", func() bool { return strings.Contains(g.net.IP("route"), "192.0.2.34 dev ppp3") })
	}
	awaitUp()

	wantText(t, "the interface", g.net.IP("address show ppp3"), "192.0.2.33 peer 192.0.2.34")
	g.wantDialogue("")
	g.wantPort("9600 local xonxoff")
	lcp := g.lastOptions(hdlc.LCP, modem.ConfigureRequest)
	wantSame(t, "the asyncmap", lcp[modem.OptionACCM], "\x00\x0a\x00\x01")
	wantSame(t, "the MRU", lcp[modem.OptionMRU], "\x01\x28")
	sentBefore := len(g.modem.Heard())
	_, err := g.net.Try("ping", "-n", "-c1", "-W100", "-p", "91931113", "192.0.2.34")
	rig.Must(t, err)
	wantText(t, "the ping", g.modem.Heard()[sentBefore:], "}\xb1}\xb3}1}3")

	g.modem.Mute(true)
	for range 8 { // each wait is bounded, and the eight intervals together are longer
		heard := len(g.modem.Heard())
		rig.Eventually(t, "an echo", func() bool { return len(g.modem.Heard()) > heard })
	}
	rig.Eventually(t, "the link to drop", func() bool { return strings.Contains(awaitText(t, g.path("log")), "No response to 8 echo-requests") })
	g.modem.Mute(false)
	rig.Eventually(t, "a second call", func() bool { return strings.Count(awaitText(t, g.path("log")), "remote IP address") == 2 })
	awaitUp()

	g.stop(pid)
	rig.Eventually(t, "both directions in the recording", func() bool {
		dump, _ := exec.Command("pppdump", "-p", g.path("hilltop.rec")).Output()
		return strings.Contains(string(dump), "sent  ff 03 c0 21 01") && strings.Contains(string(dump), "rcvd  ff 03 c0 21 02")
	})
}

// passive is the radio's one option that needs a silent start.
func TestConfigRadioListens(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Wire: true}).install("08-radio-xonxoff", "/dev/serial/by-id/usb-Example_Radio_0001-if00-port0")
	g.modem.Mute(true)
	d := g.start("call hilltop nodetach nopersist lcp-restart 0.5 lcp-max-configure 2")
	d.Await("both requests", func() bool { return strings.Count(g.modem.Heard(), "\xc0!}!") == 2 })
	time.Sleep(2 * time.Second) // giving up makes no sound
	g.modem.Mute(false)
	g.modem.Speak()
	d.AwaitUp()
}

func TestConfigsWhenDiallingFails(t *testing.T) {
	t.Parallel()
	const pin = "AT+CPIN?;+CSQ;&D2"
	for _, c := range []struct {
		sample, device, call string
		command, answer      string
		chatStatus           int
	}{
		{"01-lte-usb", "/dev/ttyUSB3", "lte", pin, "+CME ERROR: 10", 4},
		{"01-lte-usb", "/dev/ttyUSB3", "lte", "ATD*99#", "NO CARRIER", 5},
		{"01-lte-usb", "/dev/ttyUSB3", "lte", pin, "", 3},
		{"02-uart-hat", "serial0", "provider maxfail 1", "AT+CGATT?", "+CGATT: 0", 6},
		{"05-router-env", "/dev/ttyUSB0", "wwan", "AT&F", "+CME ERROR: 3", 4},
		{"06-crlf-legacy", "/dev/ttyS2", "logger", "ATD*99#", "BUSY", 4},
		{"07-satellite-demand", "/dev/ttyS1", "sat maxfail 1", "ATDT0015550100", "NO CARRIER", 5},
	} {
		t.Run(c.sample+" "+c.answer, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, modem.Config{Module: emulated.Config{Replies: map[string]string{c.command: c.answer}}}).install(c.sample, c.device)
			d := g.start("call " + c.call + " nodetach")
			if c.sample == "07-satellite-demand" {
				g.awaitRoute("ppp0")
				_, _ = g.net.Try("ping", "-n", "-c1", "-W0.1", farHost) // it only starts the call
			}
			d.WantExit(exitConnectFailed)
			wantText(t, "the log", d.Log(), fmt.Sprint("Connect script failed: exit status ", c.chatStatus))
			wantNothingLeft(t, d)
		})
	}
}
