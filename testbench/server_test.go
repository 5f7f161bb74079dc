//go:build linux

package testbench

import (
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
)

// A pty has no modem lines, so carrier and DTR are left to serialio's tests.
func TestModemOnSer2net(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "ser2net", "ser2net")
	g := newGateway(t, modem.Config{Peer: carrier()})
	g.addLAN("203.0.113.2/24", "203.0.113.1/24") // ser2net resolves no address on a host that has only loopback
	g.write("ser2net.yaml", fmt.Sprintf(`connection: &modem
  accepter: telnet(rfc2217),tcp,127.0.0.1,2217
  connector: serialdev,%s,9600e71,local
`, g.modem.Pty()))
	serve := func() *rig.Process {
		// -u: no lock in the machine's own folder.
		return rig.Start(t, g.net, "ser2net", exec.Command("ser2net", "-n", "-u", "-P", g.path("ser2net.pid"), "-c", g.path("ser2net.yaml")))
	}
	g.provide("chat", "persist holdoff 0")
	g.write("peers/provider", strings.Replace(awaitText(t, g.path("peers/provider")), g.modem.Device, "rfc2217://127.0.0.1:2217 crtscts", 1))

	d := g.start("call provider")
	d.AwaitLog("check the address")
	server := serve()
	d.AwaitUp()
	g.wantDialogue("ATZ\rATD*99#\r")
	g.wantPort("115200 local crtscts")
	g.net.WantPing(cellRemote, fullSize) // an eighth of it is 0xff, Telnet's IAC

	server.Signal(syscall.SIGKILL)
	server.Wait()
	d.AwaitStatus("the hang-up", func(s control.Status) bool { return s.Phase == control.PhaseDead })
	g.modem.HangUp()
	serve()
	d.AwaitUp()
	g.net.WantPing(cellRemote, fullSize)
}
