//go:build linux

package daemon

import (
	"context"
	"errors"

	"pppq/internal/server"
	"pppq/pppd"
	"pppq/pppd/control"
)

var (
	causeRedial = &pppd.Cause{Text: "Redialling on request"}
	causeLent   = &pppd.Cause{Text: "The port was lent to another program"}
)

// An order ends whatever the daemon is doing, and has it call again: at once,
// or after a loan of the port.
type order struct {
	cause *pppd.Cause
	// For a loan, free is closed once the port is, and returned when the borrower is done.
	free     chan struct{}
	returned <-chan struct{}
}

func (d *daemon) served() server.Link {
	return server.Link{
		Status: d.journal.status, Redial: d.redial, SetDebug: d.log.SetDebug,
		Lend: d.lend, Capture: d.tap.Listen, Traces: d.traces,
	}
}

func (d *daemon) redial() error {
	if d.opt.Shim {
		return errors.New("this is a shim, whose calls pppd makes; send pppd SIGHUP")
	}
	if d.onStdio {
		return errors.New("the line is the daemon's standard input, which cannot be opened again")
	}
	return d.signals.give(&order{cause: causeRedial}, d.log)
}

func (d *daemon) lend(ctx context.Context) error {
	if d.opt.Shim {
		return errors.New("this is a shim, whose calls pppd makes; stop pppd to free the port")
	}
	if d.onStdio || d.opt.Line.Device == "" {
		return errors.New("this link has no port of its own to lend")
	}
	o := &order{cause: causeLent, free: make(chan struct{}), returned: ctx.Done()}
	if err := d.signals.give(o, d.log); err != nil {
		return err
	}
	select {
	case <-o.free:
		return nil
	case <-ctx.Done():
		return errors.New("the daemon is exiting")
	}
}

// obey carries out the order that is waiting, if any, with the line closed. It
// reports whether a call is due even without traffic.
func (d *daemon) obey() (callNow bool) {
	o := d.signals.waiting()
	if o == nil {
		return false
	}
	defer d.signals.done(o)
	if o.free == nil {
		return true
	}
	d.journal.ended(o.cause)
	d.systemd.status(o.cause.Text)
	close(o.free)
	for !d.signals.quit() {
		ctx, end := d.signals.stage(signalsOnly)
		select {
		case <-o.returned:
			end()
			d.log.Info("The port is back")
			return false
		case <-ctx.Done():
			end()
		}
	}
	return false
}

func (d *daemon) traces() []control.Trace {
	traces, s := d.tap.Traces(), d.journal.status()
	for i := range traces {
		traces[i].Interface, traces[i].Device = s.Interface, s.Device
	}
	return traces
}

// leaveTraces keeps the evidence of the failure on which the daemon exits.
func (d *daemon) leaveTraces(status exitStatus) {
	if traces := d.traces(); d.server != nil && status.isFailure() && len(traces) > 0 {
		if err := d.server.Leave(traces); err != nil {
			d.log.Warnf("The last frames could not be kept: %v", err)
		}
	}
}
