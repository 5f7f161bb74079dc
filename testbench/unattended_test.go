//go:build linux

package testbench

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pppq/pppd/control"
	"pppq/serialio"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// An outpost is a machine, and a cable to a daemon that answers every call.
type outpost struct {
	*rig.Home
	t     *testing.T
	net   *rig.Namespace
	cable *rig.Cable
}

const outpostOptions = " local noauth lcp-restart 0.5 lcp-max-configure 1000 "

func newOutpost(t *testing.T, farOptions string) *outpost {
	s := &outpost{Home: rig.NewHome(t), t: t, net: rig.NewNamespace(t), cable: rig.NewCable(t, line.Settings{})}
	rig.StartDaemon(t, rig.NewNamespace(t), "far end", s.cable.B+outpostOptions+"persist maxfail 0 "+bToA+" "+farOptions)
	return s
}

func (s *outpost) call(options string) *rig.Daemon {
	return s.StartDaemon(s.net, "pppqd", s.cable.A+outpostOptions+options)
}

// shell runs a script in which "$@" is the daemon with its line.
func (s *outpost) shell(script string, before ...string) *rig.Process {
	args := append(before, "sh", "-ec", script, "sh", rig.Program(s.t, "pppqd"))
	cmd := exec.Command(args[0], append(args[1:], strings.Fields(s.cable.A+outpostOptions+"nodetach")...)...)
	cmd.Env = s.Env()
	return rig.Start(s.t, s.net, "shell", cmd)
}

func (s *outpost) path(name string) string { return filepath.Join(s.Etc, name) }

// note has a hook add its name to the file "calls".
func (s *outpost) note(hooks ...string) {
	for _, hook := range hooks {
		s.Script(hook, "echo "+hook+" >>"+s.path("calls"))
	}
}

func TestCrashIsNoBadOption(t *testing.T) {
	t.Parallel()
	for _, sig := range []syscall.Signal{syscall.SIGABRT, syscall.SIGQUIT, syscall.SIGSEGV} {
		p := newOutpost(t, "").shell(`ulimit -c 0; exec "$@" 2>/dev/null`)
		p.AwaitLog("local  IP address")
		p.Signal(sig)
		p.WantExit(-1)
	}
}

func TestRestartAfterSIGKILLInACall(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	for range 2 {
		d := s.call("lock")
		d.AwaitUp()
		d.Signal(syscall.SIGKILL)
		d.Wait()
	}
}

func TestFilesAreOpenedOnceTheyCanBe(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	later := s.path("later")
	d := s.call(fmt.Sprintf("lqr-period 0.2 logfile %s/log lqm-log %[1]s/lqm record %[1]s/record", later))
	d.AwaitUp()
	d.AwaitLog("logfile: open " + later)
	rig.Must(t, os.Mkdir(later, 0o700))
	awaitFile(t, later+"/lqm", `"period"`)
	awaitFile(t, later+"/record", "\x7e")
	awaitFile(t, later+"/log", "lqm-log: writing again")
}

func TestSocketIsWaitedFor(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	d := s.StartDaemon(s.net, "pppqd", "socket 127.0.0.1:2000 persist maxfail 1"+outpostOptions)
	d.AwaitLog("Waiting for the device")
	port, err := serialio.Open(s.cable.A, serialio.Config{})
	rig.Must(t, err)
	defer port.Close()
	s.net.Serve(2000, func(conn net.Conn) {
		go func() { _, _ = io.Copy(port, conn) }()
		_, _ = io.Copy(conn, port)
	})
	d.AwaitUp()
}

func TestQualityHooksStayPairedAcrossARestart(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "lqr-period 0.1")
	s.note("lqm-bad", "lqm-good")
	const options = "lqr-period 0.1 lcp-max-terminate 1"
	d := s.call(options)
	d.AwaitUp()
	s.cable.Set(line.Settings{Cut: true})
	awaitFile(t, s.path("calls"), "lqm-bad\n")
	d.Signal(syscall.SIGTERM)
	d.Wait()
	s.cable.Set(line.Settings{})
	s.call(options)
	awaitFile(t, s.path("calls"), "lqm-bad\nlqm-good\n")
}

func TestSecondStartLeavesThePIDFile(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	first := s.call("linkname hill")
	first.AwaitUp()
	s.call("linkname hill").WantExit(exitOpenFailed)
	if got, _ := os.ReadFile(filepath.Join(s.Run, "ppp-hill.pid")); string(got) != fmt.Sprintf("%d\nppp0\n", first.PID()) {
		t.Errorf("the pid file holds %q", got)
	}
}

func TestProcessOneReapsOrphans(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	// The watcher is itself an orphan, and tells when the other has been reaped.
	s.Script("ip-up", `job=$(sleep 0.1 >/dev/null & echo $!)
		(while [ -e /proc/$job ]; do sleep 0.1; done; echo "reaped by $PPPD_PID" >`+s.path("calls")+`) &`)
	s.shell(`exec "$@"`, "unshare", "--pid", "--mount-proc", "--kill-child")
	awaitFile(t, s.path("calls"), "reaped by 1\n")
}

func TestOneAddressOnTwoLinesIsWarnedOf(t *testing.T) {
	t.Parallel()
	const caller = "user board password s3cret ipcp-accept-local"
	s, other := newOutpost(t, caller), newOutpost(t, caller)
	putFile(t, s.Etc, "chap-secrets", "board * s3cret "+addrB+"\n")
	s.call("require-chap").AwaitUp()
	s.StartDaemon(s.net, "second line", other.cable.A+outpostOptions+"require-chap").AwaitLog("already in use on ppp0")
}

func TestFilesGoToMemoryWithoutRun(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	// As on older OpenWrt: /run is on the root's disk, and /var in memory.
	p := s.shell(`mount --bind "$PPPQ_RUN" /run; mount -t tmpfs var /var; mkdir /var/run
		unset PPPQ_RUN; "$@" & until ls /var/run/pppq/*.sock 2>/dev/null; do sleep 0.1; done; kill $!; echo "in /run: $(ls /run | grep ppp)."`,
		"unshare", "--mount", "--propagation=private")
	var disk syscall.Statfs_t
	if rig.Must(t, syscall.Statfs(s.Run, &disk)); disk.Type == 0x01021994 {
		t.Skip("needs a temporary folder that is not on tmpfs")
	}
	p.AwaitLog("in /run: .")
}

func TestStoppedDaemonDelaysNoStatus(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	d := s.call("")
	d.AwaitUp()
	d.Signal(syscall.SIGSTOP)
	defer d.Signal(syscall.SIGCONT)
	awaitFile(t, fmt.Sprintf("/proc/%d/stat", d.PID()), ") T ")
	// A client that had waited would blame its deadline.
	if out, _ := s.Command("pppq", "status").CombinedOutput(); !strings.Contains(string(out), fmt.Sprint("kill -CONT ", d.PID())) {
		t.Errorf("pppq status says %s", out)
	}
}

// awaitRoutes waits until the link has its default route and that of ip-up.
func awaitRoutes(d *rig.Daemon, after string, want ...string) {
	d.Await("the routes to be back after "+after, func() bool {
		routes, _ := d.Net.Try("ip", "route", "show", "dev", "ppp0")
		for _, route := range want {
			if !strings.Contains(routes, route) {
				return false
			}
		}
		return true
	})
}

var outsideChanges = []string{
	"link set ppp0 down", "addr flush dev ppp0", "route flush dev ppp0", "route del default", "link del ppp0",
}

func TestOutsideChangesAreMended(t *testing.T) {
	t.Parallel()
	for _, change := range append(outsideChanges, "link set ppp0 down; link set ppp0 up") {
		t.Run("in a call: "+change, func(t *testing.T) {
			t.Parallel()
			s := newOutpost(t, "")
			s.Script("ip-up", "PATH=/usr/sbin:/sbin:$PATH ip route add 198.51.100.0/24 dev $1")
			d := s.call("defaultroute noipv6 debug")
			d.AwaitLog("ip-up finished")
			d.AwaitUp()
			for command := range strings.SplitSeq(change, ";") {
				s.net.IP(command)
			}
			awaitRoutes(d, change, "default", "198.51.100.0/24", addrB)
			s.net.WantPing(addrB, fullSize)
		})
	}
	for _, change := range outsideChanges {
		t.Run("between calls: "+change, func(t *testing.T) {
			t.Parallel()
			s := newOutpost(t, "")
			d := s.call("demand defaultroute " + aToB)
			awaitRoutes(d, "the start", "default")
			d.Status() // answered only once the set-up is done
			s.net.IP(change)
			awaitRoutes(d, change, "default", addrB)
			rig.Eventually(t, "a call", func() bool { _, err := s.net.Try("ping", "-c1", "-W1", addrB); return err == nil })
		})
	}
}

func TestWhatAHookRemovesStaysRemoved(t *testing.T) {
	t.Parallel()
	s := newOutpost(t, "")
	s.Script("ip-up", "PATH=/usr/sbin:/sbin:$PATH ip route del default")
	d := s.call("defaultroute noipv6 debug")
	d.AwaitLog("ip-up finished")
	d.AwaitUp()
	s.net.IP("link set ppp0 mtu 9000")
	d.AwaitLog("setting it back")
	d.Await("the MTU", func() bool { return strings.Contains(s.net.IP("link show ppp0"), "mtu 1500") })
	if got := s.net.IP("route show default"); got != "" {
		t.Errorf("the route is back: %s", got)
	}
}

// The guest's systemd runs the shipped unit, with shorter times and little else.
// Its kernel also has VRFs, which the host's may lack.
const underSystemd = `set -e
mkdir -p /etc/ppp/peers /run/units/pppqd@.service.d
cp pppqd /usr/sbin/; cp unit /run/units/pppqd@.service
echo "$LINE 115200 local noauth noipv6 defaultroute vrf blue" >/etc/ppp/peers/good
echo nosuchoption >/etc/ppp/peers/bad
printf '#!/bin/sh\necho $PPPD_PID >>/run/ups\n' >/etc/ppp/ip-up; chmod +x /etc/ppp/ip-up
printf '[Service]\nWatchdogSec=6\nRestartSec=1\nStandardOutput=null\nLimitCORE=0\n' >/run/units/pppqd@.service.d/short.conf
for target in sysinit basic shutdown network; do echo '[Unit]' >/run/units/$target.target; done
printf '[Unit]\nWants=pppqd@good.service pppqd@bad.service\n' >/run/units/default.target
insmod /usr/lib/uml/modules/*/kernel/drivers/net/vrf.ko; ip link add blue up type vrf table 1234
mount -t cgroup2 cgroup2 /sys/fs/cgroup
container=other SYSTEMD_UNIT_PATH=/run/units unshare --pid --fork --kill-child --mount-proc /lib/systemd/systemd --system --log-target=null &
ups() { until [ "$(cat /run/ups 2>/dev/null | wc -l)" -ge $1 ]; do sleep 0.5; done; }
ups 1
inside="nsenter --pid --mount --root --target $(tr -d ' ' </proc/$!/task/$!/children)"
$inside sh -c 'kill -STOP $(cat /run/ups)'
ups 2
echo "the VRF: $(ip route show default table 1234)"
echo "the watchdog: $($inside systemctl show pppqd@good -p NRestarts -p ActiveState | sort | xargs)."
echo "a bad option: $($inside systemctl show pppqd@bad -p NRestarts -p ActiveState -p ExecMainStatus | sort | xargs)."
$inside systemctl stop pppqd@good
echo "a stop: $($inside systemctl show pppqd@good -p Result -p ExecMainStatus | sort | xargs)."`

func TestGuestSystemdRestartsTheLink(t *testing.T) {
	if os.Getenv("PPPQ_TEST_LONG") != "1" {
		t.Skip("waits for a watchdog; set PPPQ_TEST_LONG=1")
	}
	t.Parallel()
	rig.NeedProgram(t, "systemctl", "systemd")
	cable := rig.NewCable(t, line.Settings{})
	far := rig.StartDaemon(t, rig.NewNamespace(t), "far end", cable.A+outpostOptions+"persist maxfail 0 "+aToB)
	unit, err := filepath.Abs(unitFile)
	rig.Must(t, err)
	script := strings.NewReplacer("cp pppqd", "cp "+rig.Program(t, "pppqd"), "cp unit", "cp '"+unit+"'").Replace(underSystemd)
	guest := rig.StartGuest(t, rig.UML, cable.B, script)
	far.AwaitStatus("a call", func(s control.Status) bool { return s.Local != nil })
	guest.AwaitLog("a stop: ")
	wantText(t, "systemd", guest.Log(), "the watchdog: ActiveState=active NRestarts=1.",
		"a bad option: ActiveState=failed ExecMainStatus=2 NRestarts=0.", "Result=success.", "the VRF: default dev ppp0")
}
