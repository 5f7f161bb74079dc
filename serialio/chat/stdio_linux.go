package chat

import (
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// stdio is the Line on standard input and output. It waits with poll(2), as
// O_NONBLOCK is shared with the caller and so is not ours to change.
type stdio struct {
	readBy, writeBy time.Time
}

func (s *stdio) SetReadDeadline(t time.Time) error  { s.readBy = t; return nil }
func (s *stdio) SetWriteDeadline(t time.Time) error { s.writeBy = t; return nil }

func (s *stdio) Read(b []byte) (int, error) {
	n, err := whenReady(unix.Stdin, unix.POLLIN, s.readBy, unix.Read, b)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (s *stdio) Write(b []byte) (int, error) {
	for i := range b { // poll promises room for no more than one
		if _, err := whenReady(unix.Stdout, unix.POLLOUT, s.writeBy, unix.Write, b[i:i+1]); err != nil {
			return i, err
		}
	}
	return len(b), nil
}

func whenReady(fd int, event int16, deadline time.Time, transfer func(int, []byte) (int, error), b []byte) (int, error) {
	for {
		wait := max(0, time.Until(deadline).Milliseconds()+1)
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: event}}, int(wait))
		if err == nil {
			if n == 0 {
				return 0, os.ErrDeadlineExceeded
			}
			n, err = transfer(fd, b)
		}
		if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.EAGAIN) {
			return max(n, 0), err
		}
	}
}

// Break lasts as long as tcsendbreak(3) makes it.
func (*stdio) Break(time.Duration) error { return unix.IoctlSetInt(unix.Stdin, unix.TCSBRK, 0) }

func (*stdio) SetDTR(on bool) error {
	request := uint(unix.TIOCMBIC)
	if on {
		request = unix.TIOCMBIS
	}
	return unix.IoctlSetPointerInt(unix.Stdin, request, unix.TIOCM_DTR)
}

// makeRaw turns off a tty's editing, echo and translation, and returns the way
// back. Unlike chat(8) it does not set ISTRIP, which would damage a PPP frame
// that came before it had exited.
func (*stdio) makeRaw() (restore func()) {
	saved, err := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS)
	if err != nil {
		return func() {} // a socket or a pipe is raw already
	}
	raw := *saved
	raw.Iflag |= unix.IGNBRK | unix.IGNPAR
	raw.Oflag, raw.Lflag = 0, 0
	raw.Cc[unix.VMIN], raw.Cc[unix.VTIME] = 1, 0
	// A tty that refuses has hung up, as the first read will say.
	_ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, &raw)
	return func() { _ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, saved) }
}
