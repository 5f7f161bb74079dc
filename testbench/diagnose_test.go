//go:build linux

package testbench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pppq/internal/uart"
	"pppq/pppd/control"
	"pppq/serialio"
	"pppq/testbench/internal/rig"
	"pppq/testbench/line"
)

// patient lets a diagnosis that ends on the peer's answers outwait a busy machine.
const patient = "--timeout=2m"

type verdictOfDiagnose struct {
	Verdict    string
	Evidence   []string
	Asyncmap   string
	FoundSpeed int `json:"found_speed"`
	Peer       struct{ LQR *bool }
	Holder     struct{ PID int }
	Echoes     []struct{ Sent, Lost int }
}

func wantDiagnosis(t *testing.T, home *rig.Home, verdict string, status int, args ...string) (d verdictOfDiagnose) {
	t.Helper()
	cmd := home.Command("pppq", append([]string{"diagnose", "--json"}, args...)...)
	var log bytes.Buffer
	cmd.Stderr = &log
	out, _ := cmd.Output()
	if err := json.Unmarshal(out, &d); err != nil || d.Verdict != verdict || cmd.ProcessState.ExitCode() != status {
		t.Fatalf("want %s and status %d, got status %d and\n%s%s", verdict, status, cmd.ProcessState.ExitCode(), &log, out)
	}
	t.Log(d.Verdict, d.Evidence)
	return d
}

// uartOn returns a pty that leads to device, as if through a UART that runs at
// the pty's speed while the line runs at baud. unplug lets go of device.
func uartOn(t *testing.T, device string, baud int) (name string, unplug func()) {
	pty := rig.NewPty(t)
	settings, err := os.OpenFile(pty.Name(), os.O_RDONLY|unix.O_NOCTTY, 0)
	rig.Must(t, err)
	t.Cleanup(func() { settings.Close() })
	port, err := serialio.Open(device, serialio.Config{})
	rig.Must(t, err)
	fd := int(settings.Fd())
	relay := func(to io.Writer, from io.Reader, resample func(p []byte, speed int) []byte) {
		for buf := make([]byte, 4096); ; {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			if termios, err := unix.IoctlGetTermios(fd, unix.TCGETS2); err == nil {
				_, _ = to.Write(resample(buf[:n], int(termios.Ospeed)))
			}
		}
	}
	go relay(pty, port, func(p []byte, speed int) []byte { return uart.Resample(p, baud, speed) })
	go relay(port, pty, func(p []byte, speed int) []byte { return uart.Resample(p, speed, baud) })
	return pty.Name(), func() { port.Close() }
}

// One pppd, without persist, meets each fault in turn and must still come up.
func TestGuestPppdIsDiagnosed(t *testing.T) {
	t.Parallel()
	home, ns, cable := rig.NewHome(t), rig.NewNamespace(t), rig.NewCable(t, line.Settings{})
	rig.Program(t, "pppq")
	pppd := rig.StartPppd(t, cable.B, "115200 noauth local noipv6 noccp lcp-restart 1 lcp-max-configure 999 ipcp-max-configure 999 "+bToA)
	pppd.AwaitLog("Connect: ppp0")

	d := wantDiagnosis(t, home, "ok", 0, cable.A, patient)
	if d.Peer.LQR == nil || *d.Peer.LQR || len(d.Echoes) != 3 || d.Echoes[2].Lost != 0 {
		t.Errorf("want no LQR, and echoes of three sizes; got %+v", d)
	}
	cable.Set(line.Settings{Swallow: 0xa0000})
	if d := wantDiagnosis(t, home, "eats-control-characters", 16, cable.A, patient); d.Asyncmap != "000a0000" {
		t.Errorf("the asyncmap is %s", d.Asyncmap)
	}
	// drained starts a fault with nothing left of the line as it was.
	drained := func(out, in line.Settings) {
		cable.Line.Set(line.AtoB, out)
		cable.Line.Set(line.BtoA, in)
		port, err := serialio.Open(cable.A, serialio.Config{})
		rig.Must(t, err)
		defer port.Close()
		sent := cable.Line.Account(line.BtoA).FramesSent
		pppd.Await("two more requests", func() bool { return cable.Line.Account(line.BtoA).FramesSent >= sent+2 })
		rig.Must(t, port.Flush())
	}
	drained(line.Settings{SevenBit: true}, line.Settings{SevenBit: true})
	wantDiagnosis(t, home, "seven-bit", 15, cable.A, patient)

	if longRun { // these wait for answers that never come
		drained(line.Settings{Cut: true}, line.Settings{})
		wantDiagnosis(t, home, "one-way", 17, cable.A, "--timeout=30s")
		drained(line.Settings{Cut: true}, line.Settings{Cut: true})
		wantDiagnosis(t, home, "silent", 10, cable.A)
		cable.Set(line.Settings{})
		uart, unplug := uartOn(t, cable.A, 115200)
		if d := wantDiagnosis(t, home, "wrong-speed", 12, uart, "--speed=38400", "--timeout=40s"); d.FoundSpeed != 115200 {
			t.Errorf("found %d baud", d.FoundSpeed)
		}
		unplug()
		cable.Set(line.Settings{BitErrorRate: 5e-5})
		wantDiagnosis(t, home, "noisy", 18, cable.A, patient)
	}

	cable.Set(line.Settings{})
	wantAddresses(t, home.StartDaemon(ns, "pppqd", cable.A+" 115200 noauth local noipdefault").AwaitUp(), addrA, addrB)
}

func TestGuestAdapterIsListedAndDiagnosed(t *testing.T) {
	t.Parallel()
	rig.NeedGuest(t, rig.FTDI)
	pppq, plug := rig.Program(t, "pppq"), rig.NewPty(t)
	go io.Copy(plug, plug) //nolint:errcheck // ends with the pty
	guest := rig.StartGuest(t, rig.FTDI, plug.Name(), pppq+" diagnose && "+pppq+" diagnose $LINE --speed 115200 "+patient)
	guest.WantExit(11)
	for _, want := range []string{"ftdi_sio", "0403:6001", "Modem lines: CTS on", "0 overruns"} {
		if !strings.Contains(guest.Log(), want) {
			t.Errorf("%q is missing", want)
		}
	}
}

func TestDiagnoseAsksAndBorrowsFromTheDaemon(t *testing.T) {
	t.Parallel()
	cable := rig.NewCable(t, line.Settings{})
	const options = " 115200 noauth local "
	a := rig.StartDaemon(t, rig.NewNamespace(t), "a", cable.A+options+aToB)
	rig.StartDaemon(t, rig.NewNamespace(t), "b", cable.B+options+"noipdefault persist holdoff 0 maxfail 0")
	first := a.AwaitUp()

	if d := wantDiagnosis(t, a.Home, "ok", 0, cable.A); d.Holder.PID != a.PID() || d.Echoes != nil {
		t.Errorf("want the figures of process %d, got %+v", a.PID(), d)
	}
	if d := wantDiagnosis(t, rig.NewHome(t), "busy", 19, cable.A); d.Holder.PID != a.PID() {
		t.Errorf("want process %d named, got %+v", a.PID(), d)
	}
	if out, err := a.Home.Command("pppq", "bert", cable.A).CombinedOutput(); err == nil || !strings.Contains(string(out), "--borrow") {
		t.Errorf("bert on the daemon's port: %v, %s", err, out)
	}
	if !a.Status().Since.Equal(*first.Since) {
		t.Error("the link was disturbed")
	}

	if d := wantDiagnosis(t, a.Home, "ok", 0, cable.A, "--borrow", patient); len(d.Echoes) == 0 {
		t.Errorf("the line was not probed: %+v", d)
	}
	a.AwaitStatus("a new call", func(s control.Status) bool { return s.Since != nil && s.Since.After(*first.Since) })
	a.AwaitUp()
	a.Net.WantPing(addrB, fullSize)
}

// Each process here has /dev/pts/0 open, but only one has ours.
func TestDiagnoseIgnoresAnotherDevpts(t *testing.T) {
	t.Parallel()
	rig.NewNamespace(t) // which needs the same privilege
	const own = `mount -t devpts -o newinstance,ptmxmode=666 devpts /dev/pts && mount --bind /dev/pts/ptmx /dev/ptmx && `
	home := rig.NewHome(t)
	inOwnDevpts := func(name, script string) *rig.Process {
		cmd := exec.Command("unshare", "--mount", "sh", "-c", own+script, "sh", rig.Program(t, "pppq"), filepath.Join(home.Run, name))
		cmd.Env = home.Env()
		return rig.Start(t, nil, name, cmd)
	}
	stranger := inOwnDevpts("stranger", `exec "$1" line "$2.a" "$2.b" </dev/null`)
	stranger.Await("its ptys", func() bool { _, err := os.Lstat(filepath.Join(home.Run, "stranger.b")); return err == nil })
	ours := inOwnDevpts("ours", `{ "$1" line "$2.a" "$2.b" </dev/null & } && trap "kill $!" EXIT && until [ -e "$2.b" ]; do sleep 0.1; done && stty -F "$2.b" raw -echo &&
		{ (cat <"$2.b" >"$2.b" &); "$1" diagnose pts/0; }`)
	ours.AwaitLog("Next step")
	ours.Wait() // so that its trap ends the line, and with that the cat
	if log := ours.Log(); !strings.Contains(log, "/dev/pts/0") || strings.Contains(log, fmt.Sprintf("Process %d ", stranger.PID())) {
		t.Error(log)
	}
}
