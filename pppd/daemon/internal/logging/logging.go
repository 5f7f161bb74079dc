// Package logging gives the daemon a logrus logger that writes pppd's plain
// lines to syslog and to one other output, and never blocks its caller.
package logging

import (
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/internal/escape"
	"pppq/pppd/daemon/internal/spool"
	"pppq/pppd/daemon/internal/throttle"
)

const (
	// lineCost is the bytes that count as one line against the limits on rate.
	lineCost = 128
	// ownLines is the part of the burst that commands must leave to the daemon.
	ownLines = 300
)

// Config says where the lines go.
type Config struct {
	Output io.Writer // may be nil
	Syslog string    // the path of syslog's socket; may be empty
	Tag    string    // the program's name in syslog
	Debug  bool
	Quiet  bool // Output gets only warnings and errors
}

// A Log is a logger and its outputs.
type Log struct {
	*logrus.Logger
	tag    string
	output atomic.Pointer[spool.Spool] // nil for none
	syslog *spool.Spool
	quiet  atomic.Bool

	// Errors say why a link ended, so no flood of lesser lines may push them out.
	errors, normal, debug *throttle.Throttle
}

// New starts a log. Close it to write the last lines.
func New(c Config) *Log {
	l := &Log{
		Logger: logrus.New(),
		tag:    c.Tag,
	}
	l.quiet.Store(c.Quiet)
	leftOut := func(n int) {
		l.emit(time.Now(), logrus.WarnLevel, fmt.Sprintf("%d log lines came too fast and were left out", n))
	}
	l.errors = throttle.New(300, time.Second, leftOut)
	l.normal = throttle.New(1000, time.Second/2, leftOut)
	l.debug = throttle.New(2000, time.Second/500, leftOut)
	if c.Output != nil {
		l.output.Store(l.spoolTo(c.Output))
	}
	if c.Syslog != "" {
		// Many gateways run no syslog, so its absence is news only once it is back.
		l.syslog = spool.New(&socket{path: c.Syslog}, func(err error, dropped int) {
			if err == nil {
				l.Syslog(fmt.Sprintf("%d log lines were lost while syslog was blocked or absent", dropped))
			}
		})
	}
	l.SetOutput(io.Discard)
	l.SetFormatter(dispatcher{l})
	if c.Debug {
		l.SetLevel(logrus.DebugLevel)
	}
	return l
}

func (l *Log) spoolTo(output io.Writer) *spool.Spool {
	return spool.New(output, func(err error, dropped int) {
		if err == nil {
			l.Warnf("%d log lines were lost while the output was blocked or full", dropped)
		} else {
			l.Syslog("Log lines are being lost: " + err.Error())
		}
	})
}

// Redirect sends every line from now on to another output.
func (l *Log) Redirect(output io.Writer) {
	l.quiet.Store(false)
	if old := l.output.Swap(l.spoolTo(output)); old != nil {
		old.Close()
	}
}

// SetDebug turns debug lines on or off, and says which.
func (l *Log) SetDebug(on bool) {
	level, line := logrus.InfoLevel, "Debugging is off"
	if on {
		level, line = logrus.DebugLevel, "Debugging is on"
	}
	l.SetLevel(level)
	l.Info(line)
}

// CloseOutput writes what is queued, and from then on logs to syslog alone.
func (l *Log) CloseOutput() {
	if output := l.output.Swap(nil); output != nil {
		output.Close()
	}
}

// Close writes what is queued.
func (l *Log) Close() {
	l.errors.Flush()
	l.normal.Flush()
	l.debug.Flush()
	l.CloseOutput()
	if l.syslog != nil {
		l.syslog.Close()
	}
}

// dispatcher takes the place of a formatter, as each output has its own form.
type dispatcher struct{ *Log }

func (d dispatcher) Format(e *logrus.Entry) ([]byte, error) {
	limit := d.normal
	if e.Level <= logrus.ErrorLevel {
		limit = d.errors
	} else if e.Level >= logrus.DebugLevel {
		limit = d.debug
	}
	// Charging for a line before it is formatted keeps a flood cheap.
	if limit.Allow() {
		d.pass(limit, e)
	}
	return nil, nil
}

// Relay logs a line from a command. However many come, the daemon's own still
// pass, as tools search for those.
func (l *Log) Relay(line string) {
	if l.normal.AllowLeaving(ownLines) {
		l.pass(l.normal, &logrus.Entry{Time: time.Now(), Level: logrus.InfoLevel, Message: line})
	}
}

func (l *Log) pass(limit *throttle.Throttle, e *logrus.Entry) {
	line := format(e)
	limit.Charge(len(line) / lineCost)
	l.emit(e.Time, e.Level, line)
}

func (l *Log) emit(at time.Time, level logrus.Level, line string) {
	if output := l.output.Load(); output != nil && (!l.quiet.Load() || level <= logrus.WarnLevel) {
		output.Put([]byte(line + "\n"))
	}
	l.emitSyslog(at, level, line)
}

// Syslog writes a line to syslog alone, as pppd does with its first and last.
func (l *Log) Syslog(line string) { l.emitSyslog(time.Now(), logrus.InfoLevel, escape.Text(line)) }

func (l *Log) emitSyslog(at time.Time, level logrus.Level, line string) {
	if l.syslog != nil {
		// RFC 3164 §4.1.1; severities in the order of logrus's levels.
		const daemonFacility = 3 << 3
		severity := [...]int{2, 2, 3, 4, 6, 7, 7}[level]
		l.syslog.Put(fmt.Appendf(nil, "<%d>%s %s[%d]: %s\n", daemonFacility|severity, at.Format(time.Stamp), l.tag, os.Getpid(), line))
	}
}

// A socket writes to syslog, which may start after us or be restarted.
type socket struct {
	path string
	conn net.Conn
}

func (s *socket) Write(p []byte) (n int, err error) {
	if s.conn != nil {
		if n, err = s.conn.Write(p); err == nil {
			return n, nil
		}
		_ = s.conn.Close()
	}
	for _, network := range []string{"unixgram", "unix"} {
		if s.conn, err = net.Dial(network, s.path); err == nil {
			return s.conn.Write(p)
		}
	}
	return 0, err
}
