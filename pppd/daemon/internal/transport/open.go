//go:build linux

package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"pppq/serialio"
)

// OpenPort opens a serial port. Carrier is ignored until Answer.
func OpenPort(path string, cfg serialio.Config) (*Line, error) {
	l := &Line{name: path, modem: cfg.Modem}
	cfg.Modem, cfg.LeaveEchoOff = false, !cfg.Inherited
	tty, err := serialio.Open(path, cfg)
	if errors.Is(err, serialio.ErrLocked) && !errors.Is(err, serialio.ErrBusy) {
		// A folder that cannot be written must not keep the link down.
		l.LockError, cfg.Lock = err, false
		tty, err = serialio.Open(path, cfg)
	}
	if err != nil {
		return nil, err
	}
	l.stream, l.tty = tty, tty
	if !cfg.Inherited {
		l.dropStaleInput()
		_, err := tty.Lines()
		l.restsAfterClose = l.modem && err == nil
	}
	return l, nil
}

// dropStaleInput empties a pty of what came before this call, such as the last
// call's NO CARRIER. It keeps a frame at the very end, which is the request of a
// peer that started first and would otherwise have to repeat it.
func (l *Line) dropStaleInput() {
	const most, glance = 64 << 10, 5 * time.Millisecond
	l.setDeadline(time.Now().Add(glance))
	stale, _ := io.ReadAll(io.LimitReader(l.tty, most))
	l.resume()
	if len(stale) == 0 { // perhaps because a busy machine let the deadline pass
		_ = l.tty.Flush()
	}
	if body, closed := bytes.CutSuffix(stale, []byte{flag}); closed {
		l.early = stale[max(bytes.LastIndexByte(body, flag), 0):]
	}
}

// OpenServer opens a port on an RFC 2217 server, as OpenPort does a local one.
func OpenServer(ctx context.Context, name string, cfg serialio.Config) (*Line, error) {
	modem := cfg.Modem
	cfg.Modem = false
	server, err := serialio.DialServer(ctx, name, cfg)
	if err != nil {
		return nil, err
	}
	return &Line{stream: server, name: name, modem: modem, restsAfterClose: modem}, nil
}

// OpenSocket connects to a TCP server.
func OpenSocket(ctx context.Context, address string) (*Line, error) {
	conn, err := (&net.Dialer{Timeout: 30 * time.Second}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; check the address, and that the server is listening", err)
	}
	return &Line{stream: conn, name: address}, nil
}

// OpenCommand starts a command on the master side of a new pty, as pppd does, so
// that the line hangs up when the command ends. Once the line is closed the
// command has grace to end, without limit if that is zero.
func OpenCommand(sh *Shell, command string, speed int, grace time.Duration) (*Line, error) {
	master, slave, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("make a pty: %w; check that /dev/pts is mounted", err)
	}
	defer master.Close()
	defer slave.Close()
	line, err := OpenPort(slave.Name(), serialio.Config{Speed: speed})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	attended := *sh // ssh, for one, may ask for a password on the terminal
	attended.Foreground = sh.Foreground || ownsTerminal()
	cmd := attended.command(ctx, command, master)
	if err := cmd.Start(); err != nil {
		stop()
		line.Close()
		return nil, fmt.Errorf("run the pty command: %w", err)
	}
	line.exited = make(chan error, 1)
	go func() {
		line.exited <- wait(cmd)
		close(line.exited)
	}()
	line.release = func() {
		if grace > 0 {
			defer time.AfterFunc(grace, stop).Stop()
		}
		for range line.exited { // closed once the command has ended
		}
		stop()
	}
	return line, nil
}

// ownsTerminal reports whether we are in the foreground of a controlling terminal.
func ownsTerminal() bool {
	fd, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	group, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
	return err == nil && int(group) == unix.Getpgrp()
}

// CommandError says how the pty command failed, if that is what hung up the line.
func (l *Line) CommandError() error {
	if l.exited == nil || !l.HungUp() {
		return nil
	}
	select {
	case err := <-l.exited:
		return err
	case <-time.After(time.Second): // it closed the pty, and lives on
		return nil
	}
}

// OpenStdio takes standard input and output as the line.
func OpenStdio() (*Line, error) {
	var s stdio
	var flags [2]int
	// Both may be one open file, so read the flags of each before changing any.
	for fd := range flags {
		flags[fd], _ = unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	}
	for fd, file := range []**os.File{&s.in, &s.out} {
		dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			_ = s.Close()
			return nil, fmt.Errorf("use standard input and output: %w", err)
		}
		_ = unix.SetNonblock(dup, true) // for deadlines
		*file = os.NewFile(uintptr(dup), "stdio")
	}
	restore := makeRaw(0)
	return &Line{stream: s, name: "stdio", release: func() {
		dropHeldOutput(1)
		restore()
		for fd, was := range flags {
			_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, was)
		}
	}}, nil
}

// dropHeldOutput gives a terminal's output two seconds to leave. If flow control
// holds it back, the kernel would delay our exit by 30 s.
func dropHeldOutput(fd int) {
	for start := time.Now(); term.IsTerminal(fd); time.Sleep(10 * time.Millisecond) {
		if n, err := unix.IoctlGetUint32(fd, unix.TIOCOUTQ); n == 0 || err != nil {
			return
		}
		if time.Since(start) > 2*time.Second {
			_ = unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH)
			return
		}
	}
}

// makeRaw stops a terminal from echoing and editing. It leaves alone one that does
// neither, such as the pty of a pppd, whose settings both ends share.
func makeRaw(fd int) (restore func()) {
	if t, err := unix.IoctlGetTermios(fd, unix.TCGETS); err == nil && t.Lflag&(unix.ICANON|unix.ECHO) != 0 {
		if was, err := term.MakeRaw(fd); err == nil {
			return func() { _ = term.Restore(fd, was) }
		}
	}
	return func() {}
}

type stdio struct{ in, out *os.File }

func (s stdio) Read(p []byte) (int, error)  { return s.in.Read(p) }
func (s stdio) Write(p []byte) (int, error) { return s.out.Write(p) }
func (s stdio) Close() error                { return errors.Join(s.in.Close(), s.out.Close()) }

func (s stdio) SetReadDeadline(t time.Time) error  { return s.in.SetReadDeadline(t) }
func (s stdio) SetWriteDeadline(t time.Time) error { return s.out.SetWriteDeadline(t) }
