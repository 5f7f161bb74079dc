//go:build linux

package testbench

import (
	"errors"
	"fmt"
	"io"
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

const plainOptions = " 115200 noauth local "

// wantRefusal checks that the daemon exits with status, and prints only one
// line, which gives the cause and, behind a semicolon, the next step.
func wantRefusal(t *testing.T, p *rig.Process, status int, cause string) {
	t.Helper()
	p.WantExit(status)
	if log := p.Log(); strings.Count(log, "\n") != 1 || !strings.Contains(log, cause) || !strings.Contains(log, "; ") {
		t.Errorf("want one line with %q and the next step", cause)
	}
}

// startWithout runs pppqd as root, but without some of root's capabilities.
func startWithout(t *testing.T, capabilities, device string) *rig.Process {
	t.Helper()
	ns := rig.NewNamespace(t)
	rig.NeedProgram(t, "setpriv", "util-linux")
	args := []string{"--bounding-set", capabilities, "--inh-caps", "-all", rig.Program(t, "pppqd")}
	cmd := exec.Command("setpriv", append(args, strings.Fields(device+plainOptions+"nodetach "+aToB)...)...)
	cmd.Env = rig.NewHome(t).Env()
	return rig.Start(t, ns, "pppqd", cmd)
}

func TestMissingDevice(t *testing.T) {
	t.Parallel()
	device := filepath.Join(t.TempDir(), "ttyUSB0")
	d := rig.StartDaemon(t, rig.NewNamespace(t), "pppqd", device+plainOptions+aToB)
	wantRefusal(t, d.Process, exitOpenFailed, device+": no such device")
	wantNothingLeft(t, d)
}

func TestBusyDevice(t *testing.T) {
	t.Parallel()
	ns, device := rig.NewNamespace(t), rig.NewPty(t).Name()
	port, err := serialio.Open(device, serialio.Config{})
	rig.Must(t, err)
	defer port.Close()
	d := rig.StartDaemon(t, ns, "pppqd", device+plainOptions+aToB)
	wantRefusal(t, d.Process, exitOpenFailed, fmt.Sprintf("in use by process %d", os.Getpid()))
	wantNothingLeft(t, d)
}

func TestLockedDeviceIsFreeAfterSIGKILL(t *testing.T) {
	t.Parallel()
	ns, home, cable := rig.NewNamespace(t), rig.NewHome(t), rig.NewCable(t, line.Settings{})
	options := cable.A + plainOptions + "lock " + aToB
	first := home.StartDaemon(ns, "the first", options)
	first.AwaitStatus("LCP to start", func(s control.Status) bool { return s.Phase == control.PhaseEstablish })
	second := home.StartDaemon(ns, "the second", options)
	wantRefusal(t, second.Process, exitLockFailed, fmt.Sprintf("in use by process %d (pppqd)", first.PID()))

	first.Signal(syscall.SIGKILL)
	first.Wait()
	third := home.StartDaemon(ns, "the third", options)
	rig.StartDaemon(t, rig.NewNamespace(t), "the peer", cable.B+plainOptions+bToA)
	third.AwaitUp()
}

func TestForbiddenDevice(t *testing.T) {
	t.Parallel()
	device := rig.NewPty(t).Name()
	rig.Must(t, os.Chmod(device, 0))
	wantRefusal(t, startWithout(t, "-dac_override,-dac_read_search", device), exitOpenFailed, device+": permission denied")
}

func TestNoRightToMakeAnInterface(t *testing.T) {
	t.Parallel()
	wantRefusal(t, startWithout(t, "-net_admin", rig.NewPty(t).Name()), exitNotRoot, "CAP_NET_ADMIN")
}

func TestNetAdminIsEnough(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	a := startWithout(t, "-all,+net_admin", cable.A+" defaultroute lock lqm-ping "+addrB)
	b := rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+plainOptions+bToA)
	b.AwaitUp()
	b.Net.WantPing(addrA, fullSize)
	if log := a.Log(); strings.Contains(log, "not permitted") || strings.Contains(log, "denied") {
		t.Error("it wanted more")
	}
}

func TestSetuidIsRefused(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "setpriv", "util-linux")
	// A real ID that is not the effective one is what those bits give.
	for _, id := range []string{"--ruid", "--rgid"} {
		cmd := exec.Command("setpriv", id, "65534", "--keep-groups", rig.Program(t, "pppqd"), "dryrun")
		cmd.Env = rig.NewHome(t).Env()
		wantRefusal(t, rig.Start(t, rig.NewNamespace(t), "pppqd", cmd), exitNotRoot, "refusing to run setuid")
	}
}

// The record of a noisy line, on a file system of 1 MiB that only this daemon sees.
func TestFilesLeaveRoomOnTheDisk(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "unshare", "util-linux")
	ns, pty, disk := rig.NewNamespace(t), rig.NewPty(t), rig.TempDir(t)
	cmd := exec.Command("unshare", "--mount", "sh", "-c",
		`mount -t tmpfs -o size=1m disk "$1" && exec "$0" "$2" noauth local silent nodetach record "$1/record"`,
		rig.Program(t, "pppqd"), disk, pty.Name())
	cmd.Env = rig.NewHome(t).Env()
	d := rig.Start(t, ns, "pppqd", cmd)
	d.AwaitLog("Connect: ")
	var room syscall.Statfs_t
	d.Await("the disk to fill", func() bool {
		_, err := pty.Write(make([]byte, 64<<10))
		rig.Must(t, errors.Join(err, syscall.Statfs(fmt.Sprintf("/proc/%d/root%s", d.PID(), disk), &room)))
		return strings.Contains(d.Log(), "record: the disk is nearly full")
	})
	if room.Bavail == 0 {
		t.Error("no room was left")
	}
}

func TestSIGTERMWithNoPeer(t *testing.T) {
	t.Parallel()
	d := rig.StartDaemon(t, rig.NewNamespace(t), "pppqd", rig.NewPty(t).Name()+plainOptions+aToB)
	d.AwaitStatus("LCP to start", func(s control.Status) bool { return s.Phase == control.PhaseEstablish })
	d.Signal(syscall.SIGTERM)
	d.WantExit(exitSignal)
	wantNothingLeft(t, d)
}

func TestLoopedBackLine(t *testing.T) {
	t.Parallel()
	ns, pty := rig.NewNamespace(t), rig.NewPty(t)
	go func() { _, _ = io.Copy(pty, pty) }() // until the pty is closed
	d := rig.StartDaemon(t, ns, "pppqd", pty.Name()+plainOptions+aToB)
	d.WantExit(exitLoopback)
	d.AwaitLog("Serial line is looped back: our own frames return; ")
}

func TestUnpluggedLine(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+plainOptions+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+plainOptions+bToA)
	a.AwaitUp()
	cable.Unplug()
	a.WantExit(exitHangup)
	// A failure leaves its last frames, for pppq capture, and nothing else.
	if traces, _ := filepath.Glob(filepath.Join(a.Home.Run, "*.traces.json")); len(traces) != 1 {
		t.Errorf("the files of traces are %v", traces)
	}
	wantNothingLeft(t, a)
}
