//go:build linux

package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"pppq/pppd/daemon/internal/record"
	"pppq/pppd/daemon/internal/transport"
	"pppq/serialio"
)

const (
	devicePoll = 250 * time.Millisecond
	// deviceSettle is how long udev and the like may take over a new device.
	deviceSettle = 3 * time.Second
)

func (d *daemon) deviceIsMissing() bool {
	_, err := os.Stat(d.opt.Line.Device)
	return filepath.IsAbs(d.opt.Line.Device) && errors.Is(err, fs.ErrNotExist)
}

// open opens the line, whichever kind it is.
func (c *call) open(ctx context.Context) (err error) {
	status := exitOpen
	switch l := c.opt.Line; {
	case l.Pty != "":
		status = exitPty
		c.line, err = transport.OpenCommand(c.shell(), l.Pty, l.Port.Speed, c.opt.ChildTimeout)
	case l.Socket != "":
		c.line, err = transport.OpenSocket(ctx, l.Socket)
	case l.NoTTY:
		c.line, err = transport.OpenStdio()
	default:
		c.line, err = c.openDevice(ctx)
	}
	if errors.Is(err, serialio.ErrLocked) {
		status = exitLock
	}
	if err != nil {
		return failure{status, err}
	}
	if c.recording != nil {
		c.line.Recorder = record.New(c.recording.Put)
	}
	return nil
}

// openDevice waits for a missing device under persist. That is no failed call,
// so maxfail does not count it.
func (c *call) openDevice(ctx context.Context) (*transport.Line, error) {
	path, cfg := c.opt.Line.Device, c.opt.Line.Port
	cfg.LockDir = runDir("/var/lock")
	var lastMissing time.Time
	for {
		line, err := transport.OpenPort(path, cfg)
		switch {
		case err == nil || !c.opt.Persist:
			return line, err
		case errors.Is(err, fs.ErrNotExist):
			if lastMissing.IsZero() {
				c.log.Warnf("Waiting for the device: %v", err)
				c.journal.ended(err)
				c.systemd.status("Waiting for " + path)
				c.started()
			}
			lastMissing = time.Now()
		case time.Since(lastMissing) > deviceSettle:
			return nil, err
		}
		if !pause(ctx, devicePoll) {
			return nil, err
		}
	}
}

func (d *daemon) shell() *transport.Shell {
	return &transport.Shell{Env: d.scripts.commandEnv(), Log: d.log, Foreground: d.onStdio, Signal: signalOf}
}

// dial takes the line from open to ready for PPP.
func (c *call) dial(ctx context.Context) error {
	l := c.opt.Line
	if (l.Init != "" || l.Connect != "") && !c.onStdio {
		c.line.DropDTR(ctx)
	}
	if l.Init != "" {
		if err := c.line.Run(ctx, c.shell(), l.Init); err != nil {
			return failf(exitInit, "Initializer script failed: %w%s", err, scriptAdvice(err))
		}
		c.log.Info("Serial port initialized.")
	}
	if l.Connect != "" {
		c.systemd.status("Dialling")
		if err := c.line.Run(ctx, c.shell(), l.Connect); err != nil {
			return failf(exitConnect, "Connect script failed: %w%s", err, scriptAdvice(err))
		}
		c.log.Info("Serial connection established.")
	}
	if noCarrier := c.line.Answer(); noCarrier && l.Connect == "" {
		c.log.Infof("Waiting for carrier on %s; if the cable has no DCD wire, add the option local", c.line.Name())
		c.line.AwaitCarrier(ctx)
	}
	if l.Welcome != "" && ctx.Err() == nil {
		if err := c.line.Run(ctx, c.shell(), l.Welcome); err != nil {
			c.log.Warnf("Welcome script failed: %v", err)
		}
	}
	if (l.Connect != "" || l.Pty != "") && !c.config.LCP.Silent {
		c.line.AwaitPeer(ctx, l.ConnectDelay)
	}
	return nil
}

// couldNotRun reports whether the shell failed to find or start the command.
func couldNotRun(err error) bool {
	exit, ok := errors.AsType[*exec.ExitError](err)
	return ok && (exit.ExitCode() == 126 || exit.ExitCode() == 127)
}

// scriptAdvice reads an exit status as the shell and chat(8) mean it.
func scriptAdvice(err error) string {
	exit, ok := errors.AsType[*exec.ExitError](err)
	switch {
	case !ok:
		return ""
	case couldNotRun(err):
		return "; check that the command exists and is executable"
	case exit.ExitCode() == 3:
		return "; from chat, that means that an answer did not come: check the port, the speed and the modem's power"
	case exit.ExitCode() > 3:
		return "; from chat, that means that the modem gave one of the ABORT answers: chat -v shows which"
	}
	return "; chat -v shows the dialogue"
}

// disconnect has a stage of its own, so that it runs after a first SIGTERM.
func (c *call) disconnect() {
	if c.opt.Line.Disconnect == "" || c.line.HungUp() {
		return
	}
	ctx, end := c.signals.stage()
	defer end()
	c.line.IgnoreCarrier()
	if err := c.line.Run(ctx, c.shell(), c.opt.Line.Disconnect); err != nil {
		c.log.Warnf("disconnect script failed: %v", err)
	} else {
		c.log.Info("Serial link disconnected.")
	}
}
