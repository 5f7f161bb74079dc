//go:build linux

package daemon

import (
	"cmp"
	"context"
	"math"
	"sync"
	"time"

	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/transport"
)

// A call is one attempt at a link, from opening the line to closing it.
type call struct {
	*daemon
	line   *transport.Line
	linked bool // dialling succeeded, and a link ran
	wasUp  bool // a network protocol came up
}

// run makes the call, and logs and returns the cause of its end.
func (c *call) run() error {
	ctx, end := c.signals.stage(signalsAndOrders)
	err := c.connect(ctx)
	if !c.linked && ctx.Err() != nil {
		err = context.Cause(ctx) // a signal, and not the script that it killed
	}
	end()
	c.report(err)
	if c.linked {
		c.disconnect()
	}
	if c.line != nil {
		c.line.Close()
	}
	return err
}

func (c *call) connect(ctx context.Context) error {
	if c.network.isLost() {
		return causeInterfaceLost
	}
	if err := c.open(ctx); err != nil {
		return err
	}
	c.started()
	c.journal.name(c.name, c.line.Name())
	c.scripts.begin(c.line)
	c.checkOverhead()
	if err := c.dial(ctx); err != nil || ctx.Err() != nil {
		return cmp.Or(err, ctx.Err())
	}
	return c.runLink(ctx)
}

func (c *call) runLink(ctx context.Context) error {
	loan := c.line.Lend()
	link, err := c.newLink(loan)
	if err != nil {
		return failure{exitOptions, err}
	}
	c.linked = true
	c.tap.NewCall()
	if !c.opt.Shim {
		c.log.Infof("Using interface %s", c.name)
	}
	c.log.Infof("Connect: %s <--> %s", c.name, c.line.Name())
	c.systemd.status("Negotiating on " + c.line.Name())
	c.journal.follow(link)
	c.scripts.startClock()

	ctx, hangUp := context.WithCancelCause(ctx)
	up := c.network.begin()
	var watcher sync.WaitGroup
	watcher.Go(func() { c.watch(ctx, up, hangUp) })
	running, ended := context.WithCancel(context.Background())
	watcher.Go(func() { c.signals.hurry(running, func() { _ = loan.Close() }) })
	cause := link.Run(ctx)
	ended()
	asked := context.Cause(ctx)
	hangUp(nil)
	watcher.Wait()
	c.wasUp = c.network.end()
	if cause.Reason == pppd.ReasonRequested && asked != nil {
		return asked
	} else if cause.Reason == pppd.ReasonRequested { // by the pppd above a shim
		return failure{exitOK, cause}
	}
	if err := c.line.CommandError(); err != nil && cause.Reason == pppd.ReasonHangup {
		if couldNotRun(err) {
			return failf(exitPty, "The pty command could not be run: %w%s", err, scriptAdvice(err))
		}
		return failf(exitHangup, "Modem hangup: the pty command failed with %w", err)
	}
	return cause
}

// watch does what waits on the network's coming up, and hangs up when one of
// the daemon's own limits is reached.
func (c *call) watch(ctx context.Context, up <-chan struct{}, hangUp context.CancelCauseFunc) {
	var idle, expired <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.network.gone:
			hangUp(causeInterfaceLost)
			return
		case <-up:
			up = nil
			c.systemd.notify("READY=1")
			c.systemd.status("Connected on " + c.name)
			c.journal.status() // waits for the link to finish logging its addresses
			c.detach()
			c.traffic.touch()
			idle, expired = after(c.opt.Idle), after(c.opt.MaxConnect)
		case <-expired:
			hangUp(causeMaxConnect)
		case <-idle:
			if idle = after(c.opt.Idle - c.traffic.quietFor()); idle == nil {
				c.traffic.forget()
				hangUp(causeIdle)
			}
		}
	}
}

// after returns nil, which never delivers, unless d is positive.
func after(d time.Duration) <-chan time.Time {
	if d <= 0 {
		return nil
	}
	return time.After(d)
}

func (c *call) report(err error) {
	c.journal.ended(err)
	if c.linked && statusOf(err).isFailure() {
		c.tap.Mark(err.Error())
	}
	if status := statusOf(err); status.isFailure() {
		c.log.Error(err)
	} else if status != exitSignal { // which has a line of its own
		c.log.Info(err)
	}
	c.systemd.status(err.Error())
	if !c.linked {
		c.record(control.Record{Time: time.Now(), Kind: control.KindDown, Quality: c.journal.status().Quality, Text: err.Error()})
		return
	}
	if c.wasUp {
		sent, received := c.line.Counts()
		c.log.Infof("Connect time %.1f minutes.", c.scripts.connectTime().Minutes())
		c.log.Infof("Sent %d bytes, received %d bytes.", sent, received)
	}
	c.log.Info("Connection terminated.")
}

// checkOverhead warns, once, if reports would take much of the line.
func (c *call) checkOverhead() {
	lcp := c.config.LCP
	rate := cmp.Or(c.config.LineRate, c.line.Rate())
	if c.warnedOfOverhead || lcp.NoLQR || lcp.LQRPeriod == 0 || rate == 0 {
		return
	}
	// 48 octets in a frame of 55 (RFC 1333 §2.6), at ten bits each.
	const reportBits, tolerable = 550, 0.05
	reportTime := reportBits / float64(rate)
	if share := reportTime / lcp.LQRPeriod.Seconds(); share > tolerable {
		c.warnedOfOverhead = true
		c.log.Warnf("lqr-period %g spends %.1f%% of a %d baud line on reports; use %g or more to stay within 5%%",
			lcp.LQRPeriod.Seconds(), 100*share, rate, math.Ceil(100*reportTime/tolerable)/100)
	}
}
