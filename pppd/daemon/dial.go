//go:build linux

package daemon

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"pppq/internal/at"
	"pppq/internal/cellular"
	"pppq/pppd/daemon/internal/logging"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/record"
	"pppq/pppd/daemon/internal/spool"
	"pppq/pppd/daemon/internal/transport"
	"pppq/serialio"
	"pppq/serialio/chat"
)

const (
	chatTimeout = 3 // the exit status of a chat that got no answer
	devicePoll  = 250 * time.Millisecond
	serverPoll  = 2 * time.Second
	// deviceSettle is how long udev and the like may take over a new device.
	deviceSettle = 3 * time.Second
)

// A dialler outlives calls, and gives each its line. So it can keep something
// open from call to call, such as a multiplexer.
//
// Its methods are called one at a time. Those that can block run beside the loop,
// so a dialler must reach the daemon's state through loop.do.
type dialler interface {
	// open returns the line of one call, and release takes it back.
	open(ctx context.Context) (*transport.Line, error)
	release(line *transport.Line, failure cellular.Cause)
	// rest closes whatever is kept open between calls.
	rest()
	// dial takes the line from open to ready for PPP.
	dial(ctx context.Context, line *transport.Line) error
	// hungUpBecause says why the dialler itself ended the line's stream, if it did.
	// It is called on the loop.
	hungUpBecause() error
	// disconnect follows the end of a link, if needsDisconnect says so.
	needsDisconnect(*transport.Line) bool
	disconnect(ctx context.Context, line *transport.Line)
	// deviceIsMissing reports whether the device has been unplugged.
	deviceIsMissing() bool
}

// scriptDialler dials as pppd does, with the user's init, connect and
// disconnect commands. It opens the line afresh for each call.
type scriptDialler struct {
	opt       *options.Options
	log       *logging.Log
	systemd   supervisor
	onStdio   bool
	chat      builtinChat
	recording *spool.Spool // nil without the record option
	// awaitingDevice is told why, when open begins to wait.
	awaitingDevice func(error)
	// trace is told what the daemon itself asks the modem, once a script has failed.
	trace func(sent bool, line string)
	// deviceWait limits that wait, unless it returns 0.
	deviceWait func() time.Duration
}

func (s *scriptDialler) deviceIsMissing() bool {
	_, err := os.Stat(s.opt.Line.Device)
	return filepath.IsAbs(s.opt.Line.Device) && errors.Is(err, fs.ErrNotExist)
}

// open opens the line, whichever kind it is.
func (s *scriptDialler) open(ctx context.Context) (line *transport.Line, err error) {
	status := exitOpen
	switch l := s.opt.Line; {
	case l.Pty != "":
		status = exitPty
		sh, command := s.shell(l.Pty)
		line, err = transport.OpenCommand(sh, command, l.Port.Speed, s.opt.ChildTimeout)
	case l.NoTTY:
		line, err = transport.OpenStdio()
	default:
		line, err = s.openDevice(ctx)
	}
	if errors.Is(err, serialio.ErrLocked) {
		status = exitLock
	}
	if err != nil {
		return nil, failure{status, err}
	}
	if s.recording != nil {
		line.Recorder = record.New(s.recording.Put)
	}
	return line, nil
}

// openDevice waits for a missing device or server under persist. That is no failed
// call, so maxfail does not count it, unless a script could bring the device back.
func (s *scriptDialler) openDevice(ctx context.Context) (*transport.Line, error) {
	path, cfg := s.opt.Line.Device, s.opt.Line.Port
	cfg.LockDir = runDir("/var/lock")
	open, poll := func() (*transport.Line, error) { return transport.OpenPort(path, cfg) }, devicePoll
	if serialio.IsServer(path) {
		open, poll = func() (*transport.Line, error) { return transport.OpenServer(ctx, path, cfg) }, serverPoll
	}
	if address := s.opt.Line.Socket; address != "" {
		path, poll = address, serverPoll
		open = func() (*transport.Line, error) { return transport.OpenSocket(ctx, address) }
	}
	var lastMissing time.Time
	began, limit := time.Now(), s.deviceWait()
	for {
		line, err := open()
		_, unreachable := errors.AsType[*net.OpError](err)
		switch {
		case s.opt.Shim && errors.Is(err, serialio.ErrBusy) && time.Since(began) < deviceSettle:
			// pppd redials while the shim of its last call is still closing the port.
		case err == nil || !s.opt.Persist || limit > 0 && time.Since(began) > limit:
			return line, err
		case errors.Is(err, fs.ErrNotExist) || unreachable:
			if lastMissing.IsZero() {
				s.log.Warnf("Waiting for the device: %v", err)
				s.systemd.status("Waiting for " + path)
				s.awaitingDevice(err)
			}
			lastMissing = time.Now()
		case time.Since(lastMissing) > deviceSettle:
			return nil, err
		}
		if !pause(ctx, poll) {
			return nil, err
		}
	}
}

// shell prepares to run a command.
func (s *scriptDialler) shell(command string) (*transport.Shell, string) {
	command, chatDir, err := s.chat.supply(command)
	if err != nil && strings.Contains(command, "chat") {
		s.log.Warnf("The built-in chat is not available: %v", err)
	}
	return &transport.Shell{Env: commandEnv(s.opt, chatDir), Log: s.log.Relay, Foreground: s.onStdio, Signal: signalOf}, command
}

func (s *scriptDialler) script(ctx context.Context, line *transport.Line, command string) error {
	sh, command := s.shell(command)
	return line.Run(ctx, sh, command)
}

// modemScript runs a script that expects a modem in command mode. If it gets no
// answer, the modem may still be in the call of a daemon that was killed.
func (s *scriptDialler) modemScript(ctx context.Context, line *transport.Line, command string) error {
	err := s.script(ctx, line, command)
	if code := exitCode(err); code < 1 || code > chatTimeout || ctx.Err() != nil {
		return err
	}
	if recovered, _ := chat.Recover(ctx, line.Modem()); !recovered {
		return err
	}
	s.log.Warn("The modem was still in data mode; hung up the old call")
	return s.script(ctx, line, command)
}

func (s *scriptDialler) dial(ctx context.Context, line *transport.Line) error {
	l := s.opt.Line
	if (l.Init != "" || l.Connect != "") && !s.onStdio {
		line.DropDTR(ctx)
	}
	if err := s.initialise(ctx, line); err != nil {
		return err
	}
	if err := s.connect(ctx, line, &cellular.Modem{Commands: &at.Channel{Line: line.Unrecorded(), Trace: s.trace}}); err != nil {
		return err
	}
	s.answer(ctx, line)
	return nil
}

func (s *scriptDialler) initialise(ctx context.Context, line *transport.Line) error {
	if s.opt.Line.Init == "" {
		return nil
	}
	if err := s.modemScript(ctx, line, s.opt.Line.Init); err != nil {
		return failf(exitInit, "Initializer script failed: %w%s", err, scriptAdvice(err))
	}
	s.log.Info("Serial port initialized.")
	return nil
}

// connect runs the connect script. If chat met a timeout or an ABORT string, the
// module is asked why, as chat's exit status says little.
func (s *scriptDialler) connect(ctx context.Context, line *transport.Line, module *cellular.Modem) error {
	if s.opt.Line.Connect == "" {
		return nil
	}
	s.systemd.status("Dialling")
	err := s.modemScript(ctx, line, s.opt.Line.Connect)
	if err == nil {
		s.log.Info("Serial connection established.")
		return nil
	}
	// Silence is no news, unless it decides whether to run modem-reset-script.
	if code := exitCode(err); code >= chatTimeout && !couldNotRun(err) {
		if why := module.Explain(ctx); why != nil && (why.Cause != cellular.Silent || s.opt.Recovers()) {
			return failf(exitConnect, "Connect script failed: %w. %w", err, why)
		}
	}
	return failf(exitConnect, "Connect script failed: %w%s", err, scriptAdvice(err))
}

// answer takes a line that has been dialled to where PPP can start.
func (s *scriptDialler) answer(ctx context.Context, line *transport.Line) {
	l := s.opt.Line
	// The pppd above a shim may have yet to dial.
	if noCarrier := line.Answer(); noCarrier && !s.opt.Dials() && !s.opt.Shim {
		s.log.Infof("Waiting for carrier on %s; if the cable has no DCD wire, add the option local", line.Name())
		line.AwaitCarrier(ctx)
	}
	if l.Welcome != "" && ctx.Err() == nil {
		if err := s.script(ctx, line, l.Welcome); err != nil {
			s.log.Warnf("Welcome script failed: %v", err)
		}
	}
	if (s.opt.Dials() || l.Pty != "") && !s.opt.Link.LCP.Silent {
		line.AwaitPeer(ctx, l.ConnectDelay)
	}
}

// exitCode returns -1 unless err is that of a command that exited.
func exitCode(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	return -1
}

// couldNotRun reports whether the shell failed to find or start the command.
func couldNotRun(err error) bool { return exitCode(err) == 126 || exitCode(err) == 127 }

// scriptAdvice reads an exit status as the shell and chat(8) mean it.
func scriptAdvice(err error) string {
	if couldNotRun(err) {
		return "; check that the command exists and is executable"
	}
	if meaning := chat.Explain(exitCode(err)); meaning != "" {
		return "; if from chat, that means that " + meaning
	}
	return ""
}

func (s *scriptDialler) needsDisconnect(line *transport.Line) bool {
	return s.opt.Line.Disconnect != "" && !line.HungUp()
}

func (s *scriptDialler) disconnect(ctx context.Context, line *transport.Line) {
	line.IgnoreCarrier()
	if err := s.script(ctx, line, s.opt.Line.Disconnect); err != nil {
		s.log.Warnf("disconnect script failed: %v", err)
	} else {
		s.log.Info("Serial link disconnected.")
	}
}

func (s *scriptDialler) release(line *transport.Line, _ cellular.Cause) { line.Close() }

func (s *scriptDialler) rest() {}

func (s *scriptDialler) hungUpBecause() error { return nil }
