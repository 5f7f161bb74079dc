//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"pppq/internal/cellular"
	"pppq/internal/socket"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/pinfile"
	"pppq/pppd/daemon/internal/transport"
	"pppq/pppd/daemon/internal/watch"
	"pppq/serialio"
)

// A modem is what the daemon knows of its cellular module. It belongs to the loop.
type modem struct {
	d         *daemon
	dialler   *cellularDialler
	guest     *watch.Guest // nil without at-pty
	isWatched bool         // the options ask for a command channel

	reading cellular.Reading
	readAt  time.Time
	lost    bool // the link has been told that there is no registration
	// dialError lasts until the next dial succeeds, and readError until the next reading.
	dialError, readError error
}

// newModem puts a cellular dialler in front of the one for scripts.
func newModem(d *daemon, scripts *scriptDialler) *modem {
	m := &modem{d: d, isWatched: d.opt.Modem.IsWatched()}
	m.dialler = &cellularDialler{
		scriptDialler: scripts,
		openATPort:    scripts.openSecondPort,
		openPort: func(ctx context.Context) (*transport.Line, error) {
			line, err := scripts.open(ctx)
			if err == nil {
				d.loop.do(d.started) // finding the module can take long
			}
			return line, err
		},
		events: watch.Events{Reading: m.onReading, Silent: m.onSilence, Unsolicited: m.onUnsolicited},
		trace: func(sent bool, line string) {
			d.log.Debugf("%s modem %s", map[bool]string{true: "sent", false: "rcvd"}[sent], line)
			d.tap.AddDialogue(sent, line)
		},
	}
	if path := d.opt.Modem.PINFile; path != "" {
		m.dialler.pin = &pinfile.File{Path: path, Elsewhere: socket.StateDirs()}
		if _, _, err := pinfile.Read(path); err != nil {
			d.log.Warnf("%v; a locked SIM will stay locked", err)
		}
	}
	if path := d.opt.Modem.ATPty; path != "" {
		if err := m.serveGuest(path); err != nil {
			d.log.Warnf("at-pty: %v", err)
		}
	}
	d.atExit(func() { d.loop.await(m.dialler.rest) })
	return m
}

// serveGuest makes at-pty. It replaces only a link that leads to a pty, as one
// left by a daemon that was killed does.
func (m *modem) serveGuest(path string) error {
	if target, _ := os.Readlink(path); strings.HasPrefix(target, "/dev/pts/") {
		_ = os.Remove(path) // Symlink says so if it is still there
	}
	pty, err := serialio.OpenPty()
	if err != nil {
		return err
	}
	if err := os.Symlink(pty.Name(), path); err != nil {
		pty.Close()
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and is left alone; name another path", path)
		}
		return fmt.Errorf("%w; check the folder and its permissions", err)
	}
	m.guest = watch.NewGuest(pty)
	m.d.loop.spawn(func(ctx context.Context) { m.guest.Serve(ctx, m.dialler.watching) })
	m.d.atExit(func() {
		if target, _ := os.Readlink(path); target == pty.Name() {
			_ = os.Remove(path)
		}
		pty.Close()
	})
	return nil
}

// onReading, onSilence and onUnsolicited run beside the loop.
func (m *modem) onReading(r cellular.Reading) {
	m.d.loop.do(func() {
		m.reading, m.readAt, m.readError = r, time.Now(), nil
		if m.d.inCall() {
			m.setLost(r.Registration.Lost())
		}
	})
}

// setLost passes a change of registration on to the link.
func (m *modem) setLost(lost bool) {
	if lost == m.lost {
		return
	}
	m.lost = lost
	m.d.host.setRegistered(!lost)
	text := "The modem is registered again: " + m.reading.String()
	if lost {
		text = "The modem has lost its registration: " + m.reading.String()
	}
	m.d.log.Warn(text)
	m.d.recordEvent(control.Record{Kind: control.KindModem, Text: text})
}

func (m *modem) onSilence(err error) {
	m.d.loop.do(func() {
		if m.readError == nil && m.d.inCall() {
			m.d.log.Warn(err)
		}
		m.reading, m.readAt, m.readError = cellular.Reading{}, time.Time{}, err
		if m.lost { // it is no longer known, so the link's own evidence decides
			m.lost = false
			m.d.host.setRegistered(true)
		}
	})
}

func (m *modem) onUnsolicited(line string) {
	if m.guest != nil {
		m.guest.Announce(line)
	}
}

// dialled takes the outcome of each dial.
func (m *modem) dialled(err error) {
	m.dialError = err
	if err == nil {
		m.lost = false
		m.d.host.setRegistered(true)
	}
	if cause := causeOf(err); cause == cellular.Silent || cause == cellular.Rebooting || statusOf(err) == exitOpen {
		m.reading, m.readAt = cellular.Reading{}, time.Time{}
	}
}

// status takes nil for a link with no cellular module.
func (m *modem) status() *control.Modem {
	if m == nil {
		return nil
	}
	known := func(text string) *string {
		if text == "" {
			return nil
		}
		return &text
	}
	r := m.reading
	s := &control.Modem{
		SIM: known(r.SIM), Registration: known(string(r.Registration)), Operator: known(r.Operator), Technology: known(r.Technology),
		SignalDBm: r.RSSI, RSRPDBm: r.RSRP, RSRQDB: r.RSRQ, SINRDB: r.SINR,
	}
	if !m.readAt.IsZero() {
		s.Age = new(time.Since(m.readAt).Round(time.Millisecond).Seconds())
	}
	for _, err := range []error{m.readError, m.dialError} {
		if err != nil {
			s.Error = new(err.Error())
		}
	}
	return s
}

// forPeriod returns the status if the module is watched. A reading from before the
// dial says nothing of a later period.
func (m *modem) forPeriod() *control.Modem {
	if m == nil || m.dialler.watching() == nil {
		return nil
	}
	return m.status()
}

// command serves pppq at, beside the loop. It takes nil as status does.
func (m *modem) command(ctx context.Context, command string) (control.ATReply, error) {
	if m == nil || !m.isWatched {
		return control.ATReply{}, errors.New("this link has no channel for commands; give the daemon cmux or at-port")
	}
	session := m.dialler.watching()
	if session == nil {
		return control.ATReply{}, errors.New("the channel for commands is not open; the daemon's log and pppq status say why")
	}
	r, err := session.Ask(ctx, command)
	return control.ATReply{Lines: append([]string{}, r.Lines...), Result: r.Result}, err
}
