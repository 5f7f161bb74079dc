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

	"pppq/pppd/daemon/internal/record"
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
		sh, command := c.shell(l.Pty)
		c.line, err = transport.OpenCommand(sh, command, l.Port.Speed, c.opt.ChildTimeout)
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
	open, poll := func() (*transport.Line, error) { return transport.OpenPort(path, cfg) }, devicePoll
	if serialio.IsServer(path) {
		open, poll = func() (*transport.Line, error) { return transport.OpenServer(ctx, path, cfg) }, serverPoll
	}
	var lastMissing time.Time
	began := time.Now()
	for {
		line, err := open()
		_, unreachable := errors.AsType[*net.OpError](err)
		switch {
		case c.opt.Shim && errors.Is(err, serialio.ErrBusy) && time.Since(began) < deviceSettle:
			// pppd redials while the shim of its last call is still closing the port.
		case err == nil || !c.opt.Persist:
			return line, err
		case errors.Is(err, fs.ErrNotExist) || unreachable:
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
		if !pause(ctx, poll) {
			return nil, err
		}
	}
}

// shell prepares to run a command.
func (d *daemon) shell(command string) (*transport.Shell, string) {
	command, chatDir, err := d.chat.supply(command)
	if err != nil && strings.Contains(command, "chat") {
		d.log.Warnf("The built-in chat is not available: %v", err)
	}
	return &transport.Shell{Env: d.scripts.commandEnv(chatDir), Log: d.log.Relay, Foreground: d.onStdio, Signal: signalOf}, command
}

func (c *call) script(ctx context.Context, command string) error {
	sh, command := c.shell(command)
	return c.line.Run(ctx, sh, command)
}

// modemScript runs a script that expects a modem in command mode. If it gets no
// answer, the modem may still be in the call of a daemon that was killed.
func (c *call) modemScript(ctx context.Context, command string) error {
	err := c.script(ctx, command)
	if code := exitCode(err); code < 1 || code > chatTimeout || ctx.Err() != nil {
		return err
	}
	if recovered, _ := chat.Recover(ctx, c.line.Modem()); !recovered {
		return err
	}
	c.log.Warn("The modem was still in data mode; hung up the old call")
	return c.script(ctx, command)
}

// dial takes the line from open to ready for PPP.
func (c *call) dial(ctx context.Context) error {
	l := c.opt.Line
	if (l.Init != "" || l.Connect != "") && !c.onStdio {
		c.line.DropDTR(ctx)
	}
	if l.Init != "" {
		if err := c.modemScript(ctx, l.Init); err != nil {
			return failf(exitInit, "Initializer script failed: %w%s", err, scriptAdvice(err))
		}
		c.log.Info("Serial port initialized.")
	}
	if l.Connect != "" {
		c.systemd.status("Dialling")
		if err := c.modemScript(ctx, l.Connect); err != nil {
			return failf(exitConnect, "Connect script failed: %w%s", err, scriptAdvice(err))
		}
		c.log.Info("Serial connection established.")
	}
	// The pppd above a shim may have yet to dial.
	if noCarrier := c.line.Answer(); noCarrier && l.Connect == "" && !c.opt.Shim {
		c.log.Infof("Waiting for carrier on %s; if the cable has no DCD wire, add the option local", c.line.Name())
		c.line.AwaitCarrier(ctx)
	}
	if l.Welcome != "" && ctx.Err() == nil {
		if err := c.script(ctx, l.Welcome); err != nil {
			c.log.Warnf("Welcome script failed: %v", err)
		}
	}
	if (l.Connect != "" || l.Pty != "") && !c.config.LCP.Silent {
		c.line.AwaitPeer(ctx, l.ConnectDelay)
	}
	return nil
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

// disconnect has a stage of its own, so that it runs after a first SIGTERM.
func (c *call) disconnect() {
	if c.opt.Line.Disconnect == "" || c.line.HungUp() {
		return
	}
	ctx, end := c.signals.stage(signalsOnly)
	defer end()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go c.signals.hurry(ctx, func() {
		c.log.Warnf("The disconnect script has not ended in %v; stopping it", exitPatience)
		cancel()
	})
	c.line.IgnoreCarrier()
	if err := c.script(ctx, c.opt.Line.Disconnect); err != nil {
		c.log.Warnf("disconnect script failed: %v", err)
	} else {
		c.log.Info("Serial link disconnected.")
	}
}
