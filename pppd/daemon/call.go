//go:build linux

package daemon

import (
	"cmp"
	"context"
	"math"
	"time"

	"pppq/internal/cellular"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/transport"
)

// A call is one attempt at a link, from opening the line to closing it.
type call struct {
	d      *daemon
	line   *transport.Line
	linked bool // dialling succeeded, and a link ran
	wasUp  bool // a network protocol came up
	upFor  time.Duration
	// failure is the cause of its end, unless that was asked for.
	failure cellular.Cause
}

// run makes the call, and logs and returns the cause of its end.
func (c *call) run() error {
	d := c.d
	ctx, endStage := d.stages.begin(signalsAndOrders)
	d.calling = true
	d.tap.NewCall()
	err := c.connect(ctx)
	d.calling = false
	if !c.linked && ctx.Err() != nil {
		err = context.Cause(ctx) // a signal, and not the script that it killed
	}
	endStage()
	c.failure = d.recovery.endCall(err, c.wasUp)
	if d.modem != nil && !c.wasUp && c.failure != "" {
		d.modem.dialled(err)
	}
	c.report(err)
	if c.linked {
		c.disconnect()
	}
	if c.line != nil {
		d.loop.await(func() { d.dialler.release(c.line, c.failure) })
	}
	return err
}

// connect opens the line, dials, and runs the link to its end.
func (c *call) connect(ctx context.Context) (err error) {
	d := c.d
	if d.host.isLost() {
		return causeInterfaceLost
	}
	d.loop.await(func() { c.line, err = d.dialler.open(ctx) })
	if err != nil {
		return err
	}
	if c.line.LockError != nil {
		d.log.Warnf("Going on without a UUCP lock: %v", c.line.LockError)
	}
	d.started()
	d.journal.device = c.line.Name()
	d.scripts.begin(c.line)
	c.warnOfReportOverhead()
	d.loop.await(func() { err = d.dialler.dial(ctx, c.line) })
	if err != nil || ctx.Err() != nil {
		return cmp.Or(err, ctx.Err())
	}
	return c.runLink(ctx)
}

func (c *call) runLink(ctx context.Context) error {
	d, loan := c.d, c.line.Lend()
	link, err := d.host.newLink(loan, d.config)
	if err != nil && d.config.Auth.Check() != nil {
		return err // the secrets files may be whole again by the next call
	} else if err != nil {
		return failure{exitOptions, err}
	}
	c.linked = true
	if d.modem != nil {
		d.modem.dialled(nil)
	}
	if !d.opt.Shim {
		d.log.Infof("Using interface %s", d.name)
	}
	d.log.Infof("Connect: %s <--> %s", d.name, c.line.Name())
	d.systemd.status("Negotiating on " + c.line.Name())
	d.journal.link = link
	d.scripts.startClock()

	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	events := callEvents{ctx: ctx, hangUp: hangUp}
	events.up = func() { c.networkUp(events) }
	d.host.beginCall(events)
	d.recovery.beginCall(hangUp)
	linkEnded := d.stages.limitExit(func() { _ = loan.Close() })
	var cause *pppd.Cause
	d.loop.await(func() { cause = link.Run(ctx) })
	linkEnded()
	c.wasUp, c.upFor = d.host.endCall(), d.scripts.connectTime()
	return c.explain(cause, context.Cause(ctx))
}

// networkUp does what waits for the first network protocol to come up.
func (c *call) networkUp(events callEvents) {
	d := c.d
	d.journal.lasting.Carrying()
	d.systemd.notify("READY=1")
	d.systemd.status("Connected on " + d.name)
	d.loop.spawn(func(context.Context) {
		d.status() // waits for the link to finish logging its addresses
		d.detach()
	})
	if d.opt.MaxConnect > 0 {
		d.loop.after(events.ctx, d.opt.MaxConnect, func() { events.hangUp(causeMaxConnect) })
	}
}

// explain adds what the daemon knows to the link's cause. requested is why we
// asked the link to hang up, or nil if we did not.
func (c *call) explain(cause *pppd.Cause, requested error) error {
	commandErr, modemErr := c.line.CommandError(), c.d.dialler.hungUpBecause()
	switch {
	case cause.Reason == pppd.ReasonRequested && requested != nil:
		return requested
	case cause.Reason == pppd.ReasonRequested: // by the pppd above a shim
		return failure{exitOK, cause}
	case modemErr != nil && (cause.Reason == pppd.ReasonHangup || causeOf(modemErr) == cellular.Rebooting):
		return failure{exitHangup, modemErr}
	case cause.Reason != pppd.ReasonHangup || commandErr == nil:
		return cause
	case couldNotRun(commandErr):
		return failf(exitPty, "The pty command could not be run: %w%s", commandErr, scriptAdvice(commandErr))
	}
	return failf(exitHangup, "Modem hangup: the pty command failed with %w", commandErr)
}

// report tells the log, the journal and systemd how the call ended.
func (c *call) report(err error) {
	d, status := c.d, statusOf(err)
	d.journal.ended(err)
	if status.isFailure() {
		d.tap.Mark(err.Error())
	}
	if status.isFailure() {
		d.log.Error(err)
	} else if status != exitSignal { // which has a line of its own
		d.log.Info(err)
	}
	d.systemd.status(err.Error())
	d.recordEvent(control.Record{Kind: control.KindDown, Text: err.Error(), Failure: string(c.failure)})
	if !c.linked {
		return
	}
	if c.wasUp {
		sent, received := c.line.Counts()
		d.log.Infof("Connect time %.1f minutes.", d.scripts.connectTime().Minutes())
		d.log.Infof("Sent %d bytes, received %d bytes.", sent, received)
	}
	d.log.Info("Connection terminated.")
}

// disconnect has a stage of its own, so that it runs after a first SIGTERM.
func (c *call) disconnect() {
	d := c.d
	if !d.dialler.needsDisconnect(c.line) {
		return
	}
	ctx, endStage := d.stages.begin(signalsOnly)
	defer endStage()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ended := d.stages.limitExit(func() {
		d.log.Warnf("The disconnect script has not ended in %v; stopping it", exitPatience)
		cancel()
	})
	defer ended()
	d.loop.await(func() { d.dialler.disconnect(ctx, c.line) })
}

// warnOfReportOverhead warns, once, if reports would take much of the line.
func (c *call) warnOfReportOverhead() {
	d := c.d
	lcp := d.config.LCP
	rate := cmp.Or(d.config.LineRate, c.line.Rate())
	if d.warnedOfOverhead || lcp.NoLQR || lcp.LQRPeriod == 0 || rate == 0 {
		return
	}
	// 48 octets in a frame of 55 (RFC 1333 §2.6), at ten bits each.
	const reportBits, tolerable = 550, 0.05
	reportTime := reportBits / float64(rate)
	if share := reportTime / lcp.LQRPeriod.Seconds(); share > tolerable {
		d.warnedOfOverhead = true
		d.log.Warnf("lqr-period %g spends %.1f%% of a %d baud line on reports; use %g or more to stay within 5%%",
			lcp.LQRPeriod.Seconds(), 100*share, rate, math.Ceil(100*reportTime/tolerable)/100)
	}
}
