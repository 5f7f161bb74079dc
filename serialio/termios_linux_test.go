//go:build !portable && !ppc64 && !ppc64le

package serialio_test

import (
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pppq/serialio"
)

// observe opens path as another program would.
func observe(t *testing.T, path string) *os.File {
	t.Helper()
	f, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func termios(t *testing.T, f *os.File) unix.Termios {
	t.Helper()
	tio, err := unix.IoctlGetTermios(int(f.Fd()), unix.TCGETS2)
	must(t, err)
	return *tio
}

func TestSettingsAreMadeAndPutBack(t *testing.T) {
	const watched = unix.CRTSCTS | unix.CLOCAL | unix.HUPCL | unix.CSTOPB | unix.CBAUD
	const xonxoff = unix.IXON | unix.IXOFF
	for _, c := range []struct {
		name         string
		cfg          serialio.Config
		cflag, iflag uint32
		baud         uint32
	}{
		{"as is", serialio.Config{}, unix.CRTSCTS | unix.CLOCAL | unix.B2400, 0, 2400},
		{"no flow", serialio.Config{Speed: 115200, Flow: serialio.FlowNone}, unix.CLOCAL | unix.B115200, 0, 115200},
		{"modem", serialio.Config{Speed: 9600, Flow: serialio.FlowHardware, Modem: true}, unix.CRTSCTS | unix.HUPCL | unix.B9600, 0, 9600},
		{"odd", serialio.Config{Speed: 250000, Flow: serialio.FlowSoftware, TwoStopBits: true}, unix.CLOCAL | unix.CSTOPB | unix.BOTHER, xonxoff, 250000},
	} {
		t.Run(c.name, func(t *testing.T) {
			pty := newPty(t)
			other := observe(t, pty.Name())
			cooked := termios(t, other)
			cooked.Iflag, cooked.Oflag, cooked.Lflag = unix.ICRNL|unix.IXON|unix.ISTRIP, unix.OPOST, unix.ECHO|unix.ICANON|unix.ISIG
			cooked.Cflag = cooked.Cflag&^watched | unix.CRTSCTS | unix.B2400
			must(t, unix.IoctlSetTermios(int(other.Fd()), unix.TCSETS2, &cooked))
			before := termios(t, other)

			port := open(t, pty.Name(), c.cfg)
			got := termios(t, other)
			if got.Cflag&watched != c.cflag || got.Iflag&^(unix.IGNBRK|unix.IGNPAR) != c.iflag || got.Oflag|got.Lflag != 0 || got.Ospeed != c.baud {
				t.Errorf("termios %+v, want cflag %d, iflag %d, speed %d", got, c.cflag, c.iflag, c.baud)
			}
			if port.Rate() != c.cfg.Speed {
				t.Errorf("Rate = %d, want %d", port.Rate(), c.cfg.Speed)
			}

			must(t, port.SetSpeed(31250))
			must(t, port.SetModem(true))
			if got := termios(t, other); got.Ospeed != 31250 || got.Ispeed != 31250 || port.Rate() != 31250 || got.Cflag&unix.CLOCAL != 0 {
				t.Errorf("after SetSpeed and SetModem: rate %d, termios %+v", port.Rate(), got)
			}

			must(t, port.Close())
			if after := termios(t, other); after != before {
				t.Errorf("left as %+v, found as %+v", after, before)
			}
		})
	}
}

func TestXOFFHoldsOutputButNotClose(t *testing.T) {
	pty := newPty(t)
	port := open(t, pty.Name(), serialio.Config{Flow: serialio.FlowSoftware})
	_, err := pty.Write([]byte("\x13."))
	must(t, err)
	got := make([]byte, 2)
	n, err := port.Read(got)
	must(t, err)
	if string(got[:n]) != "." {
		t.Fatalf("read %q, want the XOFF taken out", got[:n])
	}
	must(t, port.SetWriteDeadline(time.Now().Add(20*time.Millisecond)))
	if _, err := port.Write([]byte("held")); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Write after XOFF: %v", err)
	}
	must(t, port.Close())

	// The next user must not find the output stopped.
	port = open(t, pty.Name(), serialio.Config{Flow: serialio.FlowSoftware})
	must(t, port.SetWriteDeadline(time.Now().Add(time.Minute)))
	_, err = port.Write([]byte("free"))
	must(t, err)
}
