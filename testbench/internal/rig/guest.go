//go:build linux

package rig

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

//go:embed linux-guest
var guestScript string

// Adapter is the kind of serial port that a guest has.
type Adapter string

// The adapters. The emulated ones do not keep to their baud rate.
const (
	UML  Adapter = "uml"  // User-Mode Linux's own port; the fastest to boot
	UART Adapter = "uart" // QEMU's 16550A, under the 8250 driver
	FTDI Adapter = "ftdi" // QEMU's FT232, under the ftdi_sio driver
)

// Guest is a throw-away Linux that runs one shell script as root. It sees the
// host's files, and its log and exit status are the script's.
type Guest struct {
	*Process
	// Share is a folder that both sides may write. The script starts there.
	Share string

	monitor string // QEMU's socket
}

// NeedGuest calls Lack unless a guest with this adapter can run. Names of tests
// that boot one begin with TestGuest, so that a run can leave them out.
func NeedGuest(t testing.TB, adapter Adapter) {
	t.Helper()
	if _, isTest := t.(*testing.T); isTest && !strings.HasPrefix(t.Name(), "TestGuest") {
		t.Fatal("the name of a test that boots a guest must begin with TestGuest")
	}
	if runtime.GOARCH != "amd64" {
		Lack(t, "an x86-64 host, whose programs the guest can run")
	}
	NeedProgram(t, "busybox", "busybox-static")
	if exec.Command("sh", "-c", `ldd "$(command -v busybox)"`).Run() == nil {
		Lack(t, "a static busybox (Debian package busybox-static)")
	}
	NeedProgram(t, "cpio", "cpio")
	NeedProgram(t, "modprobe", "kmod")
	if adapter == UML {
		NeedProgram(t, "linux.uml", "user-mode-linux")
		return
	}
	NeedProgram(t, "qemu-system-x86_64", "qemu-system-x86")
	if _, err := os.Stat(filepath.Join(guestCache(), "kernel")); err != nil {
		Lack(t, "a kernel for QEMU: run testbench/internal/rig/linux-guest --fetch")
	}
}

func guestCache() string {
	dir, _ := os.UserCacheDir()
	return cmp.Or(os.Getenv("LINUX_GUEST_CACHE"), filepath.Join(cmp.Or(dir, "/tmp/.cache"), "linux-guest"))
}

// StartGuest boots a guest whose serial port, $LINE in script, leads to tty.
func StartGuest(t testing.TB, adapter Adapter, tty, script string) *Guest {
	t.Helper()
	NeedGuest(t, adapter)
	g := &Guest{Share: TempDir(t)}
	args := []string{"-c", guestScript, "linux-guest", "--adapter", string(adapter), "--tty", tty, "--share", g.Share, "--timeout", "1800"}
	if adapter == FTDI {
		g.monitor = filepath.Join(TempDir(t), "monitor")
		args = append(args, "--monitor", g.monitor)
	}
	cmd := exec.Command("bash", append(args, "--", "sh", "-c", script)...)
	cmd.Dir, cmd.Env = g.Share, append(os.Environ(), "TMPDIR="+TempDir(t))
	g.Process = Start(t, nil, "the "+string(adapter)+" guest", cmd)
	return g
}

// Unplug pulls the FTDI adapter out of the guest.
func (g *Guest) Unplug() {
	g.t.Helper()
	g.tellMonitor("device_del ftdi")
}

// Replug puts the FTDI adapter back. Like a real one, it gets a new name if
// the old one is still open.
func (g *Guest) Replug() {
	g.t.Helper()
	g.tellMonitor("device_add usb-serial,id=ftdi,chardev=line,always-plugged=on")
}

func (g *Guest) tellMonitor(command string) {
	g.t.Helper()
	conn, err := net.Dial("unix", g.monitor)
	Must(g.t, err)
	defer conn.Close()
	Must(g.t, conn.SetDeadline(time.Now().Add(Patience)))
	_, err = fmt.Fprintln(conn, command)
	Must(g.t, err)
	// The second prompt means that the command has been carried out.
	var said []byte
	for buf := make([]byte, 4096); bytes.Count(said, []byte("(qemu)")) < 2; {
		n, err := conn.Read(buf)
		Must(g.t, err)
		said = append(said, buf[:n]...)
	}
	if _, why, failed := bytes.Cut(said, []byte("Error")); failed {
		g.t.Fatalf("QEMU refused %q: %q", command, why)
	}
}

// PeerScript returns a guest's script that runs one PPP daemon, such as
// "pppd $LINE nodetach", and exits with its status. Meanwhile the guest serves
// EchoPort, and obeys StopPeer.
func PeerScript(command string) string {
	return fmt.Sprintf(`busybox nc -ll -p %d -e cat &
%s &
peer=$!
(until [ -e stop ]; do sleep 0.2; done; kill $peer) &
wait $peer`, EchoPort, command)
}

// StartPppd boots a guest that runs the stock pppd with options, on top of the
// host's /etc/ppp/options.
func StartPppd(t testing.TB, tty, options string) *Guest {
	t.Helper()
	if _, err := os.Stat("/usr/sbin/pppd"); err != nil {
		Lack(t, "pppd (Debian package ppp)")
	}
	return StartGuest(t, UML, tty, PeerScript("pppd $LINE nodetach "+options))
}

// StopPeer sends SIGTERM to the daemon of a PeerScript.
func (g *Guest) StopPeer() {
	g.t.Helper()
	Must(g.t, os.WriteFile(filepath.Join(g.Share, "stop"), nil, 0o644))
}
