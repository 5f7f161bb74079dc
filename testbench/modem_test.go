//go:build linux

package testbench

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
	emulated "pppq/testbench/modem"
)

func TestModemOnlySaysNoCarrier(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Peer: carrier()}).provide("chat", "")
	d := g.start("call provider")
	d.AwaitUp()
	g.modem.HangUp()
	d.WantExit(exitHangup)
	wantText(t, "the log", d.Log(), "NO CARRIER")
	wantSame(t, "the routes left", g.net.IP("route"), "")
}

func TestModemLeftInDataModeBySIGKILL(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		chat           string
		noEscape, mute bool
	}{
		"our chat, and only PPP ends the call": {"chat", true, false},
		"our chat, and only +++ does":          {"chat", false, true},
		"Debian's chat":                        {"/usr/sbin/chat", false, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if c.chat != "chat" {
				rig.NeedProgram(t, c.chat, "ppp")
			}
			cfg := modem.Config{Peer: carrier()}
			if c.noEscape {
				cfg.Module.Quirks = []emulated.Quirk{emulated.NoEscape}
			}
			g := newGateway(t, cfg).provide(c.chat, "lock")
			first := g.start("call provider")
			first.AwaitUp()
			first.Signal(syscall.SIGKILL)
			first.Wait()

			g.modem.Mute(c.mute)
			d := g.start("call provider")
			d.Await("a second call", func() bool { return g.modem.Calls() == 2 })
			if c.mute {
				g.modem.Mute(false)
			}
			g.awaitRoute("ppp0")
			g.net.WantPing(farHost, fullSize)
			wantText(t, "the log", d.Log(), "data mode")
			d.Signal(syscall.SIGTERM)
			d.WantExit(exitSignal)
			wantNothingLeft(t, d)
		})
	}
}

func TestModemCallsThatGiveNoNetwork(t *testing.T) {
	t.Parallel()
	const twice = " persist holdoff 0 maxfail 2 "
	for name, c := range map[string]struct {
		modem   modem.Config
		options string
		status  int
		says    []string
	}{
		"a login prompt": {modem.Config{Prompt: "\x1b[2JLogin incorrect\r\n"}, "lcp-restart 0.5 lcp-max-configure 3", exitNoNetwork, []string{"not running PPP", "Login incorrect"}},
		"no IPCP":        {modem.Config{Peer: modem.Peer{NoIPCP: true}}, "ipcp-restart 0.3 ipcp-max-configure 2", exitNoNetwork, []string{"serial link works"}},
		"a drop at IPv6": {modem.Config{Peer: modem.Peer{HatesIPv6: true, NoIPCP: true}}, "+ipv6", exitHangup, []string{"noipv6"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, c.modem).provide("chat", twice+c.options)
			d := g.start("call provider")
			d.WantExit(c.status)
			wantSame(t, "the number of calls", g.modem.Calls(), 2)
			wantText(t, "the log", d.Log(), c.says...)
			wantSame(t, "an ESC in the log", strings.Contains(d.Log(), "\x1b"), false)
		})
	}
}

func TestModemAsInTheLTEGuide(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Peer: carrier(), Module: emulated.Config{APN: "internet.example"}})
	paths := strings.NewReplacer("/dev/serial/by-id/usb-YOUR_MODULE-if03-port0", g.modem.Device, "/dev/serial/by-id/usb-YOUR_MODULE-if02-port0", g.modem.ATPort)
	files := regexp.MustCompile("(?s):\n\n```\n(.*?)```").FindAllStringSubmatch(paths.Replace(awaitText(t, "../docs/lte.md")), -1)
	if len(files) != 2 || !strings.HasPrefix(files[0][1], g.modem.Device) || strings.Contains(files[0][1], "/dev/") {
		t.Fatalf("want a peers file for the module's ports, and its additions; found %q", files)
	}
	g.write("peers/lte", files[0][1]+files[1][1])
	g.addLAN("192.168.1.2/24", "192.168.1.1/24")
	g.net.IP("route add default via 192.168.1.1 metric 100")

	d := g.start("call lte nodetach lqr-period 0.3")
	g.awaitRoute("ppp0")
	d.AwaitQuality(control.QualityGood)
	g.modem.Fade(true)
	g.awaitRoute("eth0")
	g.modem.Fade(false)
	g.awaitRoute("ppp0")
	g.modem.Change(func(s *emulated.State) { s.Registration = emulated.Searching })
	g.awaitRoute("eth0")
	g.modem.Change(func(s *emulated.State) { s.Registration = emulated.Home })
	g.awaitRoute("ppp0")
	wantText(t, "the log", d.Log(), "has lost its registration", "registered again")
}

// usage is what a daemon holds while its link is up.
type usage struct{ descriptors, goroutines, routes int }

var ourGoroutine = regexp.MustCompile(`\ncreated by (pppq/|context\.|os/exec\.|sync\.)`)

// usageAfter drops a link again and again, in each way in turn. It ends the
// daemon with SIGQUIT, which is how Go lists a program's goroutines.
func usageAfter(t *testing.T, drops int) usage {
	g := newGateway(t, modem.Config{Peer: carrier()}).provide("chat", "persist holdoff 0 maxfail 0 lock usepeerdns")
	g.Script("ip-up", "echo >>"+g.path("ups"))
	g.Script("ip-down", "true")
	stacks := g.path("stacks")
	cmd := exec.Command("sh", "-c", `exec "$0" call provider 2>"$1"`, rig.Program(t, "pppqd"), stacks)
	cmd.Env = g.command("").Env
	d := g.run(cmd)
	for call := 1; ; call++ {
		d.Await(fmt.Sprint("call ", call), func() bool { ups, _ := os.ReadFile(g.path("ups")); return len(ups) == call })
		_, err := g.net.Try("ping", "-n", "-c1", "-W100", farHost)
		rig.Must(t, err)
		if call > drops {
			break
		}
		switch call % 3 {
		case 0:
			d.Signal(syscall.SIGHUP)
		case 1:
			g.modem.HangUp()
		case 2:
			g.modem.Unplug()
			d.AwaitStatus("the hang-up", func(s control.Status) bool { return s.Phase == control.PhaseDead })
			g.modem.Plug()
		}
	}
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", d.PID()))
	rig.Must(t, err)
	routes := strings.Count(g.net.IP("route show table all"), "\n")
	d.Signal(syscall.SIGQUIT)
	d.Wait()
	dump := awaitText(t, stacks)
	wantSame(t, "a data race", strings.Contains(dump, "DATA RACE"), false)
	return usage{len(open), len(ourGoroutine.FindAllString(dump, -1)), routes}
}

func TestNothingGrowsOverManyDrops(t *testing.T) {
	t.Parallel()
	drops := map[bool]int{false: 9, true: 200}[longRun]
	fresh, worn := usageAfter(t, 0), usageAfter(t, drops)
	t.Logf("on the first call %+v; after %d drops %+v", fresh, drops, worn)
	// The last ip-up may still be exiting. A leak in just one of the three
	// kinds of drop comes to more than this.
	const hook = 2
	if fresh.goroutines == 0 || worn.goroutines > fresh.goroutines+hook || worn.descriptors > fresh.descriptors+hook || worn.routes != fresh.routes {
		t.Fail()
	}
}
