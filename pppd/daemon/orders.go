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
	errExiting = errors.New("the daemon is exiting")

	causeRedial = &pppd.Cause{Text: "Redialling on request"}
	causeHangUp = &pppd.Cause{Text: "Hanging up on request"}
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

// served returns what the socket offers. These functions run beside the loop.
func (d *daemon) served() server.Link {
	return server.Link{
		Status: d.status, History: d.history, Redial: d.redial, SetDebug: d.log.SetDebug,
		HangUp: d.hangUp, Reload: d.reloader.reload, AT: d.modem.command,
		Lend: d.lend, Capture: d.tap.Listen,
		Traces: func() (traces []control.Trace) {
			d.loop.do(func() { traces = d.traces() })
			return traces
		},
	}
}

func (d *daemon) redial() error {
	if d.opt.Shim {
		return errors.New("this is a shim, whose calls pppd makes; send pppd SIGHUP")
	}
	if d.onStdio {
		return errors.New("the line is the daemon's standard input, which cannot be opened again")
	}
	return d.give(&order{cause: causeRedial})
}

// hangUp does what SIGHUP does to a call.
func (d *daemon) hangUp() error {
	err := errExiting
	d.loop.do(func() {
		if !d.calling {
			err = errors.New(`there is no call to end; "pppq redial" starts one`)
			return
		}
		err = nil
		d.log.Info(causeHangUp.Text)
		d.stages.signal(causeHangUp, false)
	})
	return err
}

func (d *daemon) lend(ctx context.Context) error {
	if d.opt.Shim {
		return errors.New("this is a shim, whose calls pppd makes; stop pppd to free the port")
	}
	if d.onStdio || d.opt.Line.Device == "" {
		return errors.New("this link has no port of its own to lend")
	}
	o := &order{cause: causeLent, free: make(chan struct{}), returned: ctx.Done()}
	if err := d.give(o); err != nil {
		return err
	}
	select {
	case <-o.free:
		return nil
	case <-ctx.Done():
		return errExiting
	}
}

// give passes an order to the loop.
func (d *daemon) give(o *order) error {
	err := errExiting
	d.loop.do(func() {
		err = d.stages.give(o)
		if err == nil {
			d.log.Info(o.cause.Text)
		}
	})
	return err
}

// obey carries out the order that is waiting, if any, with the line closed. It
// reports whether a call is due even without traffic.
func (d *daemon) obey() (callNow bool) {
	o := d.stages.order
	if o == nil {
		return false
	}
	if o.free != nil {
		d.awaitLoan(o)
	}
	d.stages.order = nil
	return o.free == nil
}

// awaitLoan leaves the port to its borrower. Only an exit cuts that short.
func (d *daemon) awaitLoan(o *order) {
	d.journal.ended(o.cause)
	d.systemd.status(o.cause.Text)
	d.loop.await(d.dialler.rest)
	close(o.free)
	for returned := false; !returned && !d.stages.quitting; {
		d.stages.await(signalsOnly, func(ctx context.Context) {
			select {
			case <-o.returned:
				returned = true
				d.log.Info("The port is back")
			case <-ctx.Done():
			}
		})
	}
}

func (d *daemon) traces() []control.Trace {
	traces := d.tap.Traces()
	for i := range traces {
		traces[i].Interface, traces[i].Device = d.journal.iface, d.journal.device
	}
	return traces
}
