//go:build linux

package testbench

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"pppq/testbench/internal/modem"
	"pppq/testbench/internal/rig"
)

const unitFile = "../packaging/systemd/pppqd@.service"

// Debian's pon and poff have fixed paths, and poff signals whatever is named
// pppd. So they get mounts and processes of their own, where /usr/sbin holds
// the link and no chat.
func TestPonAndPoff(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "pon", "ppp")
	rig.NeedProgram(t, "ps", "procps")
	for chat, poff := range map[string]string{"chat": "poff", "/usr/sbin/chat": "poff provider"} {
		t.Run(poff, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, modem.Config{Peer: carrier()})
			g.write("peers/provider", g.modem.Device+` noauth defaultroute lock connect "`+chat+` '' ATD1 CONNECT"`)
			g.recordHook("ip-down")
			sbin := rig.TempDir(t)
			rig.Must(t, os.Symlink(rig.Program(t, "pppqd"), filepath.Join(sbin, "pppd")))
			cmd := exec.Command("unshare", "--mount", "--propagation=private", "--pid", "--mount-proc", "--kill-child", "sh", "-ec", `
				cp "$(readlink -f /usr/bin/pidof)" "$0" # Debian's is a link into /usr/sbin
				mount --bind "$HOME" /etc/ppp
				mount --bind "$0" /usr/sbin
				pon
				until [ -e "$HOME/stop" ]; do sleep 0.1; done
				`+poff+`
				while pidof pppd >/dev/null; do sleep 0.1; done`, sbin)
			cmd.Env = append(g.Env(), "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "PPPQ_ETC=")
			shell := g.run(cmd)
			shell.Await("the link", func() bool { return g.net.IP("route show default") != "" })
			g.net.WantPing(farHost, fullSize)
			g.write("stop", "")
			shell.WantExit(0)
			g.wantHook("ip-down", "CALL_FILE=provider")
			wantNothingLeft(t, shell)
		})
	}
}

func unitSetting(t *testing.T, key string) string {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + key + `=(.*)`).FindStringSubmatch(awaitText(t, unitFile))
	if match == nil {
		t.Fatalf("the unit does not set %s", key)
	}
	return match[1]
}

// The unit's own command line and capabilities, with this test as systemd.
func TestUnitRunsWithOnlyNetAdmin(t *testing.T) {
	t.Parallel()
	wantSame(t, "the unit's capabilities", unitSetting(t, "CapabilityBoundingSet"), "CAP_NET_ADMIN")
	g := newGateway(t, modem.Config{Peer: carrier()}).install("01-lte-usb", "/dev/ttyUSB3")
	g.recordHook("ip-up")
	systemd, err := net.ListenPacket("unixgram", g.path("notify"))
	rig.Must(t, err)
	defer systemd.Close()

	words := strings.Fields(strings.ReplaceAll(unitSetting(t, "ExecStart"), "%i", "lte"))
	words[0] = rig.Program(t, words[0])
	cmd := exec.Command("setpriv", append([]string{"--no-new-privs", "--inh-caps=-all", "--bounding-set=-all,+net_admin"}, words...)...)
	cmd.Env = append(g.command("").Env, "NOTIFY_SOCKET="+g.path("notify"), "WATCHDOG_USEC=3000000")
	d := g.run(cmd)
	rig.Must(t, systemd.SetDeadline(time.Now().Add(rig.Patience)))
	for states := ""; !strings.Contains(states, "READY=1") || !strings.Contains(states, "WATCHDOG=1") || !strings.Contains(states, "STATUS=Connected"); {
		buf := make([]byte, 4096)
		n, _, err := systemd.ReadFrom(buf)
		rig.Must(t, err)
		states += string(buf[:n])
	}
	wantText(t, "the process", awaitText(t, fmt.Sprintf("/proc/%d/status", d.PID())), "CapEff:\t0000000000001000")
	d.AwaitUp()
	g.net.WantPing(farHost, fullSize)
	g.wantHook("ip-up", "DNS1="+cellDNS1)
	d.Signal(syscall.SIGTERM)
	wantSame(t, "the status on stopping", fmt.Sprint(d.Wait()), unitSetting(t, "SuccessExitStatus"))
	wantNothingLeft(t, d)
}

func TestUnitsAreValid(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "systemd-analyze", "systemd")
	dir := rig.TempDir(t)
	for unit, program := range map[string]string{"pppqd@.service": "pppqd", "pppq-exporter.service": "pppq"} {
		text := awaitText(t, "../packaging/systemd/"+unit)
		path := filepath.Join(dir, unit)
		rig.Must(t, os.WriteFile(path, []byte(strings.NewReplacer("ExecStart="+program, "ExecStart="+rig.Program(t, program), "ExecReload=pppq", "ExecReload="+rig.Program(t, "pppq")).Replace(text)), 0o644))
		// It exits 0 even on an unknown key, but then names the file.
		if out, err := exec.Command("systemd-analyze", "verify", path).CombinedOutput(); err != nil || strings.Contains(string(out), "pppq") {
			t.Errorf("%s: %v\n%s", unit, err, out)
		}
	}
}
