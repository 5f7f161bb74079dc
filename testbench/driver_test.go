//go:build linux

package testbench

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"pppq/serialio"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// These tell a copy of these tests, inside a guest, its port and where pppqd is.
const (
	guestPortVariable   = "PPPQ_TEST_GUEST_PORT"
	guestDaemonVariable = "PPPQ_TEST_GUEST_DAEMON"
)

// TestGuestDrivers runs serialio, and then pppqd, on emulated adapters under
// the kernel's own drivers.
func TestGuestDrivers(t *testing.T) {
	if port := os.Getenv(guestPortVariable); port != "" {
		checkDriver(t, port)
		checkExitWhenHeldBack(t, port, os.Getenv(guestDaemonVariable))
		return
	}
	t.Parallel()
	self, err := os.Executable()
	rig.Must(t, err)
	for _, adapter := range []rig.Adapter{rig.UART, rig.FTDI} {
		t.Run(string(adapter), func(t *testing.T) {
			t.Parallel()
			rig.NeedGuest(t, adapter)
			ns := rig.NewNamespace(t)
			// The emulators do not pace the line, so the cable must.
			cable := rig.NewCable(t, line.Settings{Baud: 115200})
			const options = " 115200 noauth lqr-period 1 "
			guest := rig.StartGuest(t, adapter, cable.B,
				fmt.Sprintf("%s=$LINE %s='%s' '%s' -test.run '^TestGuestDrivers$' || exit\n",
					guestPortVariable, guestDaemonVariable, rig.Program(t, "pppqd"), self)+
					rig.PeerScript(rig.Program(t, "pppqd")+" $LINE"+options+"nodetach modem crtscts lock persist holdoff 1 noipdefault"))
			guest.AwaitLog("PASS")
			guest.AwaitLog("Connect: ppp0")
			d := rig.StartDaemon(t, ns, "the host's pppqd", cable.A+options+"local "+aToB)
			d.AwaitUp()
			guest.AwaitLog("local  IP address " + addrB)
			checkTraffic(t, d, 20<<10)
			if adapter == rig.FTDI {
				checkReplug(t, guest, d)
			}

			guest.StopPeer()
			guest.WantExit(exitSignal)
			d.WantExit(exitPeerRequest)
		})
	}
}

// checkReplug checks that the guest's daemon gets its link back by itself.
func checkReplug(t *testing.T, guest *rig.Guest, host *rig.Daemon) {
	t.Helper()
	guest.Unplug()
	guest.AwaitLog("no such device")
	guest.Replug()
	for _, p := range []*rig.Process{guest.Process, host.Process} {
		p.Await("IP to come up again", func() bool { return strings.Count(p.Log(), "local  IP address") == 2 })
	}
	host.AwaitUp()
	host.Net.WantEcho(addrB, 4<<10)
}

// checkDriver tries what a pty cannot show. QEMU holds DCD and CTS on.
func checkDriver(t *testing.T, path string) {
	stty := func(arg string) string {
		out, err := exec.Command("stty", "-F", path, arg).Output()
		rig.Must(t, err)
		return strings.TrimSpace(string(out))
	}
	before := stty("-g")
	port, err := serialio.Open(path, serialio.Config{Speed: 57600, Flow: serialio.FlowHardware, Modem: true})
	rig.Must(t, err)
	defer port.Close()
	if got := stty("speed"); got != "57600" || port.Rate() != 57600 {
		t.Errorf("stty says %s baud and Rate %d, want 57600", got, port.Rate())
	}
	// The FT232 reports its lines in its own time.
	rig.Eventually(t, "DCD and CTS", func() bool {
		lines, err := port.Lines()
		rig.Must(t, err)
		return lines.DCD && lines.CTS
	})
	rig.Must(t, errors.Join(port.Break(time.Millisecond), port.Flush()))
	if n, err := port.Queued(); n != 0 || err != nil {
		t.Errorf("Queued = %d, %v on an idle port", n, err)
	}
	if err := port.SetSpeed(14400); err != nil || port.Rate() != 14400 {
		t.Errorf("SetSpeed(14400): %v, Rate %d", err, port.Rate())
	}
	if err := port.SetSpeed(50_000_000); err == nil || port.Rate() != 14400 {
		t.Errorf("SetSpeed(50000000): %v, Rate %d; want a refusal that changes nothing", err, port.Rate())
	}
	rig.Must(t, port.Close())
	if after := stty("-g"); after != before {
		t.Errorf("the port was left as %s, found as %s", after, before)
	}

	other, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	rig.Must(t, err)
	defer unix.Close(other)
	checkOutputLines(t, path, other)
	checkCloseWhenHeldBack(t, path, other)
}

// checkOutputLines watches DTR and RTS through another descriptor.
func checkOutputLines(t *testing.T, path string, other int) {
	want := func(when string, lines uint32) {
		t.Helper()
		got, err := unix.IoctlGetUint32(other, unix.TIOCMGET)
		if got &= unix.TIOCM_DTR | unix.TIOCM_RTS; got != lines || err != nil {
			t.Errorf("%s: lines %#x (%v), want %#x", when, got, err, lines)
		}
	}
	port, err := serialio.Open(path, serialio.Config{Modem: true})
	rig.Must(t, err)
	defer port.Close()
	want("after Open", unix.TIOCM_DTR|unix.TIOCM_RTS)
	rig.Must(t, port.SetDTR(false))
	want("with DTR dropped", unix.TIOCM_RTS)
	rig.Must(t, port.SetDTR(true))
	want("with DTR raised", unix.TIOCM_DTR|unix.TIOCM_RTS)
	rig.Must(t, port.Close())
	want("after Close", unix.TIOCM_RTS) // which falls only at the last close
}

// checkCloseWhenHeldBack stops the output as flow control would. The kernel's
// own close would then wait for it.
func checkCloseWhenHeldBack(t *testing.T, path string, other int) {
	port, err := serialio.Open(path, serialio.Config{})
	rig.Must(t, err)
	defer port.Close()
	rig.Must(t, unix.IoctlSetInt(other, unix.TCXONC, unix.TCOOFF))
	defer func() { rig.Must(t, unix.IoctlSetInt(other, unix.TCXONC, unix.TCOON)) }()
	_, err = port.Write([]byte("held back"))
	rig.Must(t, err)
	// A USB adapter is handed its output whatever the tty's state.
	if n, err := port.Queued(); err != nil || n != len("held back") && !strings.Contains(path, "USB") {
		t.Errorf("Queued = %d, %v with the output stopped", n, err)
	}
	rig.Must(t, port.Close())
	if n, err := unix.IoctlGetUint32(other, unix.TIOCOUTQ); n != 0 || err != nil {
		t.Errorf("Close left %d octets to wait for (%v)", n, err)
	}
}

// checkExitWhenHeldBack sends SIGTERM to a daemon whose UART has output to send
// and no CTS. QEMU's FT232 has no flow control, and cannot show this.
func checkExitWhenHeldBack(t *testing.T, path, pppqd string) {
	if strings.Contains(path, "USB") {
		return
	}
	control := func(f func(fd int)) {
		fd, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		rig.Must(t, err)
		defer unix.Close(fd)
		f(fd)
	}
	// So that a close which waits for the output is a hang, and not only 30 s.
	const forever, usual = 0, 3000
	control(func(fd int) { setClosingWait(t, fd, forever) })
	defer control(func(fd int) { setClosingWait(t, fd, usual) })
	const options = " noauth local nodetach lcp-restart 0.2 lcp-max-configure 1000 logfd 2"
	for _, command := range []string{`exec "$0" "$1" 115200`, `exec "$0" notty <>"$1" >&0`} {
		// Putting back settings without flow control would itself free the output.
		cmd := exec.Command("sh", "-c", `stty -F "$1" raw -echo crtscts clocal && `+command+options, pppqd, path)
		cmd.Env = rig.NewHome(t).Env()
		d := rig.Start(t, nil, command, cmd)
		d.AwaitLog("Connect: ")
		control(func(fd int) { holdCTSLow(t, fd) })
		d.Signal(unix.SIGTERM)
		d.WantExit(exitSignal)
		control(func(fd int) { rig.Must(t, unix.IoctlSetPointerInt(fd, unix.TIOCMBIC, loopBack)) })
	}
}

const loopBack = 0x8000 // TIOCM_LOOP

// holdCTSLow uses the 16550A's test mode, in which CTS follows RTS, and waits
// until output is held back.
func holdCTSLow(t *testing.T, fd int) {
	rig.Must(t, errors.Join(unix.IoctlSetPointerInt(fd, unix.TIOCMBIS, loopBack), unix.IoctlSetPointerInt(fd, unix.TIOCMBIC, unix.TIOCM_RTS)))
	// No interrupt tells the driver, but it looks when flow control is turned on.
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	rig.Must(t, err)
	settings.Cflag &^= unix.CRTSCTS
	rig.Must(t, unix.IoctlSetTermios(fd, unix.TCSETS, settings))
	settings.Cflag |= unix.CRTSCTS
	rig.Must(t, unix.IoctlSetTermios(fd, unix.TCSETS, settings))
	rig.Eventually(t, "output to wait for CTS", func() bool {
		lines, err := unix.IoctlGetUint32(fd, unix.TIOCMGET)
		rig.Must(t, err)
		n, err := unix.IoctlGetUint32(fd, unix.TIOCOUTQ)
		rig.Must(t, err)
		return n > 0 && lines&unix.TIOCM_CTS == 0
	})
}

func setClosingWait(t *testing.T, fd int, centiseconds uint16) {
	var s struct { // serial_struct, of linux/serial.h
		_           [10]uint32
		closingWait uint16
		_           [30]byte
	}
	for _, request := range []uintptr{unix.TIOCGSERIAL, unix.TIOCSSERIAL} {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(&s))); errno != 0 {
			t.Fatal(errno)
		}
		s.closingWait = centiseconds
	}
}
