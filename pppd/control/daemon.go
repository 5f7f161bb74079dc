package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"pppq/internal/socket"
)

// ErrNoLink is matched by Find's error when no running link fits the name.
var ErrNoLink = errors.New("no link is running")

// Daemon is a running daemon. Its methods are orders, which it takes only from
// root and from its own user; the error for anyone else matches
// fs.ErrPermission.
type Daemon struct {
	// Status is as it was when the daemon was found.
	Status Status
	path   string
}

// Find returns the daemon with the given interface, device or process ID. An
// empty name will do if there is only one daemon.
func Find(ctx context.Context, name string) (*Daemon, error) {
	all, err := discover(ctx)
	found := slices.DeleteFunc(all, func(d *Daemon) bool {
		s := d.Status
		return name != "" && name != s.Interface && name != strconv.Itoa(s.PID) && !sameDevice(name, s.Device)
	})
	switch {
	case len(found) > 1:
		var names []string
		for _, d := range found {
			names = append(names, fmt.Sprintf("%s on %s (pid %d)", d.Status.Interface, d.Status.Device, d.Status.PID))
		}
		return nil, fmt.Errorf("name one link by its interface, device or pid: %s", strings.Join(names, ", "))
	case len(found) == 1 && (name != "" || err == nil): // else the silent one may be meant
		return found[0], nil
	case name == "":
		return nil, cmp.Or(err, fmt.Errorf("%w; start one with pppqd", ErrNoLink))
	}
	return nil, cmp.Or(err, fmt.Errorf(`%w as %q; "pppq status" lists them`, ErrNoLink, name))
}

func sameDevice(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return a == b || errA == nil && errB == nil && os.SameFile(x, y)
}

// Redial ends the call, if there is one, and starts another at once. It does
// not wait for either.
func (d *Daemon) Redial(ctx context.Context) error {
	_, err := exchange(ctx, d.path, socket.Redial)
	return err
}

// SetDebug turns the daemon's debug log on or off.
func (d *Daemon) SetDebug(ctx context.Context, on bool) error {
	command := socket.DebugOff
	if on {
		command = socket.DebugOn
	}
	_, err := exchange(ctx, d.path, command)
	return err
}

// Traces returns the frames that the daemon kept before its latest failures,
// oldest first, and then those since, if there are any.
func (d *Daemon) Traces(ctx context.Context) ([]Trace, error) {
	r, err := exchange(ctx, d.path, socket.Traces)
	return r.Traces, err
}

// Borrow makes the daemon hang up and close its port, and returns once it has.
// The daemon calls again when the loan is closed, or when this process ends. ctx
// bounds only the wait.
func (d *Daemon) Borrow(ctx context.Context) (loan io.Closer, err error) {
	s, _, err := begin(ctx, d.path, socket.Borrow)
	if err != nil {
		return nil, err
	}
	s.unbind()
	return s.conn, nil
}

// Capture is a live capture of a link's frames, from call to call.
type Capture struct{ session *session }

// Capture starts a capture, which lasts until ctx ends or it is closed.
func (d *Daemon) Capture(ctx context.Context) (*Capture, error) {
	s, _, err := begin(ctx, d.path, socket.Capture)
	if err != nil {
		return nil, err
	}
	return &Capture{s}, nil
}

// Next waits for a frame. It returns io.EOF once the daemon has exited.
func (c *Capture) Next() (Frame, error) {
	var f Frame
	err := c.session.read(&f)
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) {
		err = io.EOF
	}
	return f, err
}

// Close ends the capture.
func (c *Capture) Close() error { return c.session.close() }
