//go:build linux

package testbench

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// These are the likenesses to pppd that package differential cannot show.

func TestWhatWeLackGoesToTheRealPppd(t *testing.T) {
	t.Parallel()
	home := rig.NewHome(t)
	home.Script("pppd.distrib", `printf '[%s]' "$@"; exit 42`)
	putFile(t, home.Etc, "pap-secrets", "* * @login *\n")
	putFile(t, home.Etc, "secure", "require-mppe-128\n")
	for _, name := range []string{"pppd", "pppqd"} {
		rig.Must(t, os.Symlink(rig.Program(t, "pppqd"), filepath.Join(home.Etc, name)))
	}
	run := func(name string, args ...string) (string, int) {
		cmd := exec.Command(filepath.Join(home.Etc, name), args...)
		cmd.Env = home.Env()
		out, _ := cmd.CombinedOutput()
		return string(out), cmd.ProcessState.ExitCode()
	}
	for _, options := range []string{
		"plugin nm-pppd-plugin.so", "plugin rp-pppoe.so eth0", "file /etc/ppp/secure", "cert /etc/c", "multilink", "login",
		"pass-filter vlan", "active-filter vlan", "require-pap",
	} {
		args := append([]string{"password", "two words"}, strings.Fields(options)...)
		out, status := run("pppd", args...)
		said, passed, _ := strings.Cut(out, "\n")
		if status != 42 || !strings.Contains(said, "pppd.distrib in place of pppqd") || passed != "["+strings.Join(args, "][")+"]" {
			t.Errorf("%s: status %d, and %q", options, status, out)
		}
	}
	for name, option := range map[string]string{"pppqd": "multilink", "pppd": "noauht"} {
		if out, status := run(name, option); status != 2 {
			t.Errorf("%s %s: status %d, and %q", name, option, status, out)
		}
	}
	if out, status := run("pppd", "active-filter", "vlan", "lqm-action", "log", "dryrun"); status != 0 {
		t.Errorf("with an option that pppd would refuse: status %d, and %q", status, out)
	}
	home.Script("pppd.distrib", `exec "${0%.distrib}" "$@"`)
	if out, status := run("pppd", "multilink"); status != 2 {
		t.Errorf("through a wrapper that leads back to us: status %d, and %q", status, out)
	}
}

func TestUserOfASetuidPppdKeepsIt(t *testing.T) {
	t.Parallel()
	ns, home := rig.NewNamespace(t), rig.NewHome(t)
	home.Script("pppd.distrib", "exit 42")
	rig.Must(t, os.Chmod(filepath.Join(home.Etc, "pppd.distrib"), 0o755|os.ModeSetuid))
	rig.Must(t, os.Symlink(rig.Program(t, "pppqd"), filepath.Join(home.Etc, "pppd")))
	cmd := exec.Command("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", filepath.Join(home.Etc, "pppd"), "notty")
	cmd.Env = home.Env()
	rig.Start(t, ns, "pppd", cmd).WantExit(42)
}

func TestPtyCommandMayAskForAPassword(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"nodetach", "updetach"} {
		s, terminal := newOutpost(t, ""), rig.NewPty(t)
		command := `read -r word </dev/tty; echo "$word" >` + s.path("typed") + "; cat " + s.cable.A + " & exec cat >" + s.cable.A
		s.shell(`exec setsid --ctty --wait sh -c '"$@"; sleep 100' sh "$1" noauth maxconnect 1 ` + mode + ` pty '` + command + `' <` + terminal.Name())
		_, err := terminal.Write([]byte("s3cret\n"))
		rig.Must(t, err)
		awaitFile(t, s.path("typed"), "s3cret\n")
		rig.Eventually(t, "the daemon to end", func() bool { left, _ := filepath.Glob(s.Run + "/*.pid"); return len(left) == 0 })
	}
}

// Only pppd's main branch has these, and no release to record.
func TestOptionsAfterPppd252(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "user board password s3cret")
	s.note("in", "out")
	putFile(t, s.Etc, "chap-secrets", "board * s3cret *\n")
	d := s.call("require-chap auth-up-script /etc/ppp/in auth-down-script /etc/ppp/out defaultroute defaultroute6 defaultroute6-metric 77")
	d.Await("the routes", func() bool {
		v4, _ := s.net.Try("ip", "route", "show")
		v6, _ := s.net.Try("ip", "-6", "route", "show")
		return strings.Contains(v4, "default dev ppp0") && strings.Contains(v6, "default dev ppp0 metric 77")
	})
	d.Signal(syscall.SIGTERM)
	awaitFile(t, s.path("calls"), "in\nout\n")
}

// netifdLibrary stands in for /lib/netifd/netifd-proto.sh. It notes what would go
// to netifd, takes the configuration from variables, and runs the command itself.
const netifdLibrary = `
json_get_vars() { :; }
proto_run_command() { shift 2; exec "$PPPQD" "$@"; }
proto_init_update() { update="$*"; }
proto_add_ipv4_address() { update="$update, address $*"; }
proto_add_ipv6_address() { update="$update, address $*"; }
proto_add_ipv4_route() { update="$update, route $*"; }
proto_add_dns_server() { update="$update, dns $*"; }
proto_send_update() { echo $1: $update. >>"$NETIFD_MAIN_DIR/updates"; }
`

func TestNetifdHandler(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "busybox", "busybox-static")
	s := newOutpost(t, "lqr-period 0.1 ms-dns "+dnsA)
	putFile(t, s.Etc, "netifd-proto.sh", netifdLibrary)
	event, err := filepath.Abs("../packaging/openwrt/netifd-event")
	rig.Must(t, err)
	s.Script("pppq-event", "exec busybox sh -c '. "+event+`' "$0" "$@"`)
	cmd := exec.Command("busybox", "sh", "-c", `. "$NETIFD_MAIN_DIR/netifd-proto.sh"; . ../packaging/openwrt/netifd-proto; proto_pppq_setup wan`)
	cmd.Env = append(s.Env(), "INCLUDE_ONLY=1", "NETIFD_MAIN_DIR="+s.Etc, "PPPQD="+rig.Program(t, "pppqd"), "device="+s.cable.A,
		"metric=10", "lqm_action=demote", "keepalive=1000 1", "pppd_options=lqr-period 0.1 ipv6 ::a1"+outpostOptions)
	d := rig.Start(t, s.net, "pppqd", cmd)
	awaitUpdate := func(want string) {
		d.Await("the update "+want, func() bool {
			text, _ := os.ReadFile(s.path("updates"))
			return strings.HasSuffix(string(text), want+".\n")
		})
	}
	up := func(metric string) string {
		return "wan: pppq-wan 1 1, address " + addrA + " 32 " + addrB + ", route 0.0.0.0 0 " + addrB + metric +
			", dns " + dnsA + ", dns " + dnsA + ", address fe80::0000:0000:0000:00a1 128"
	}
	awaitUpdate(up(""))
	s.cable.Set(line.Settings{Cut: true})
	awaitUpdate(up(" 2000000010"))
	s.cable.Set(line.Settings{})
	awaitUpdate(up(""))
	d.Signal(syscall.SIGTERM)
	awaitUpdate("wan: pppq-wan 0")
}
