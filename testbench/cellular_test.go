//go:build linux

package testbench

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/pppd/control"
	"pppq/serialio"
	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
	emulated "pppq/testbench/modem"
)

// toolbox runs pppq, and returns all that it printed.
func toolbox(home *rig.Home, args ...string) string {
	out, _ := home.Command("pppq", args...).CombinedOutput()
	return string(out)
}

func TestCellularCallIsWatched(t *testing.T) {
	t.Parallel()
	const script = `connect "chat '' AT OK AT+CGDCONT=1,IP,internet OK ATD*99# CONNECT" `
	for name, options := range map[string]string{
		"cmux": "apn internet cmux", "at-port": "apn internet at-port ATPORT",
		"cmux and a script": script + "cmux", "at-port and a script": script + "at-port ATPORT",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, modem.Config{Peer: carrier(), Module: emulated.Config{PIN: "73910264", APN: "internet"}})
			g.write("pin", "73910264\n")
			g.write("peers/lte", strings.ReplaceAll(options, "ATPORT", g.modem.ATPort))
			d := g.start(fmt.Sprintf("%s call lte defaultroute persist nodetach debug connect-delay 0 lqr-period 0.3 pin-file %s at-pty %s record %s lqm-log %s",
				g.modem.Device, g.path("pin"), g.path("at"), g.path("record"), g.path("log")))
			g.awaitRoute("ppp0")
			g.net.WantPing(farHost, fullSize)

			wantSame(t, "pppq at", toolbox(g.Home, "at", "ppp0", "AT+CSQ"), "+CSQ: 20,99\nOK\n")
			wantText(t, "pppq at", toolbox(g.Home, "at", "AT+NONE"), "refused the command with ERROR")
			wantText(t, "pppq at", toolbox(g.Home, "at", "ATD*99#"), "would take over the channel")
			wantText(t, "pppq at", toolbox(g.Home, "at", "AT\rATD*99#"), "one command on one line")
			wantText(t, "pppq status", toolbox(g.Home, "status"), "home, Test Network, LTE", "-73 dBm, RSRP -101 dBm")
			g.sendSMS()

			g.modem.Change(func(s *emulated.State) { s.Registration, s.SignalDBm = emulated.Roaming, -95 })
			d.AwaitStatus("the new signal", func(s control.Status) bool { return *s.Modem.Registration == "roaming" && *s.Modem.SignalDBm == -95 })
			d.Await("the signal in lqm-log", func() bool { return strings.Contains(awaitText(t, g.path("log")), `"signal_dbm":-95`) })
			wantSame(t, "the number of calls", g.modem.Calls(), 1)

			d.Signal(syscall.SIGTERM)
			d.WantExit(exitSignal)
			wantSame(t, "the PIN in the log or the record", strings.Contains(d.Log()+awaitText(t, g.path("record")), "73910264"), false)
			if _, err := os.Lstat(g.path("at")); err == nil {
				t.Error("at-pty was left behind")
			}
		})
	}
}

// sendSMS uses at-pty as an SMS program does.
func (g *gateway) sendSMS() {
	g.t.Helper()
	port, err := serialio.Open(g.path("at"), serialio.Config{})
	rig.Must(g.t, err)
	defer port.Close()
	rig.Must(g.t, port.SetDeadline(time.Now().Add(rig.Patience)))
	replies := bufio.NewReader(port)
	expect := func(want string) {
		g.t.Helper()
		for heard := ""; !strings.HasSuffix(heard, want); {
			b, err := replies.ReadByte()
			if err != nil {
				g.t.Fatalf("at-pty gave %q, and not %q: %v", heard, want, err)
			}
			heard += string(b)
		}
	}
	fmt.Fprint(port, "AT+CMGS=\"+15550100\"\r")
	expect("> ")
	fmt.Fprint(port, "AT the site\x1a")
	expect("+CMGS: 1\r\n\r\nOK\r\n")
	g.modem.Announce(`+CMTI: "SM",3`)
	expect(`+CMTI: "SM",3`)
}

func TestCellularCallAfterSIGKILLAndUnplugging(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Peer: carrier()})
	options := g.modem.Device + " apn internet cmux defaultroute persist holdoff 0 connect-delay 0 nodetach"
	first := g.start(options)
	first.AwaitUp()
	first.Signal(syscall.SIGKILL)
	first.Wait()

	d := g.start(options)
	d.AwaitUp()
	wantText(t, "the log", d.Log(), "The modem was multiplexed")
	g.modem.Unplug()
	d.AwaitLog("Waiting for the device")
	g.modem.Plug()
	d.Await("a third call", func() bool { return g.modem.Calls() == 3 })
	d.AwaitUp()
	wantText(t, "pppq hangup", toolbox(g.Home, "hangup"), "ppp0 is hanging up")
	d.Await("a fourth call", func() bool { return g.modem.Calls() == 4 })
	wantSame(t, "the failed calls", fmt.Sprint(d.AwaitUp().FailedCalls), "map[hangup:1]")
}

func TestCellularLadderEndsInTheScript(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Peer: carrier(), Module: emulated.Config{State: emulated.State{SIM: emulated.SIMAbsent}}})
	g.recordHook("power")
	d := g.start(g.modem.Device + " apn internet persist holdoff 0 connect-delay 0 nodetach modem-reset-after 1 modem-reset-script " + g.path("power"))
	g.wantHook("power", "$1=ppp0", "$2="+g.modem.Device, "MODEM_FAILURE=no-sim")
	wantText(t, "the modem's error", *d.Status().Modem.Error, "SIM not inserted")
	g.modem.Change(func(s *emulated.State) { s.SIM = emulated.SIMReady })
	s := d.AwaitUp()
	if s.RecoverySteps["radio"] != 0 || s.RecoverySteps["reset"] == 0 || s.RecoverySteps["script"] == 0 || s.Modem.Error != nil {
		t.Errorf("the steps were %v, and the error is %v", s.RecoverySteps, s.Modem.Error)
	}
}

func TestAFailedScriptIsExplainedByTheModule(t *testing.T) {
	t.Parallel()
	g := newGateway(t, modem.Config{Module: emulated.Config{PIN: "1234"}})
	g.write("peers/lte", g.modem.Device+` connect "chat ABORT ERROR '' AT OK ATD*99# CONNECT"`)
	d := g.start("call lte nodetach")
	d.WantExit(exitConnectFailed)
	wantText(t, "the log", d.Log(), "exit status 4. The SIM is locked (the modem said +CPIN: SIM PIN)", "pin-file")
}

func TestGuestKernelMultiplexerCarriesACallToPppd(t *testing.T) {
	t.Parallel()
	rig.NeedGuest(t, rig.UML)
	rig.NeedProgram(t, "/usr/sbin/pppd", "ppp")
	helper := filepath.Join(rig.TempDir(t), "ngsm")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", helper, "./internal/ngsm")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	home, ns, cable := rig.NewHome(t), rig.NewNamespace(t), rig.NewCable(t, line.Settings{})
	rig.Program(t, "pppqd")
	guest := rig.StartGuest(t, rig.UML, cable.B, `insmod "/usr/lib/uml/modules/$(uname -r)/kernel/drivers/tty/n_gsm.ko"
`+rig.PeerScript(helper+" $LINE noauth local nolock "+bToA))
	guest.AwaitLog("ngsm: ready")

	d := home.StartDaemon(ns, "pppqd", cable.A+" apn internet cmux debug")
	wantAddresses(t, d.AwaitUp(), addrA, addrB)
	guest.AwaitLog("remote IP address " + addrA)
	ns.WantPing(addrB, fullSize)

	stop, answered := make(chan struct{}), make(chan []string)
	go func() {
		for replies := []string{}; ; {
			replies = append(replies, toolbox(home, "at", "AT+CSQ"))
			select {
			case <-stop:
				answered <- replies
				return
			default:
			}
		}
	}()
	ns.WantEcho(addrB, 200<<10)
	close(stop)
	replies := <-answered
	for _, reply := range replies {
		wantSame(t, "a reply during the transfer", reply, "+CSQ: 20,99\nOK\n")
	}
	s := d.Status()
	t.Logf("%d commands were answered during the transfer; %d damaged frames in %d", len(replies), *s.In.Errors, s.In.Packets)
	wantSame(t, "the operator", *s.Modem.Operator, "Test Network")

	d.Signal(syscall.SIGTERM)
	d.WantExit(exitSignal)
	guest.AwaitLog("LCP terminated by peer")
}
