//go:build linux

package daemon

import (
	"context"
	"time"

	"pppq/pppd/internal/explain"
)

// minCall keeps calls that fail at once from spinning under "holdoff 0".
const minCall = time.Second

// keepCalling makes calls until the options or a signal say to stop.
func (d *daemon) keepCalling() exitStatus {
	for failures := 0; !d.stages.quitting; {
		callNow := d.obey()
		if d.stages.quitting || d.config.Demand && !callNow && !d.awaitTraffic() {
			continue
		}
		d.reloader.beforeCall()
		began := time.Now()
		c := &call{d: d}
		err := c.run()
		status := statusOf(err)
		failures++
		if c.wasUp {
			failures = 0
		}
		switch {
		case d.stages.quitting && d.opt.Persist:
			return exitSignal
		case d.stages.order != nil:
			failures = 0
			continue
		case !d.opt.Persist && failures == 1 && !d.onStdio && !d.stages.quitting && explain.DeservesAnotherCall(err):
			continue
		case !d.opt.Persist || status == exitOptions || d.host.isLost() || d.onStdio && status == exitHangup:
			return status
		case d.opt.MaxFail > 0 && failures >= d.opt.MaxFail:
			d.log.Errorf("Giving up after %d failed calls; maxfail 0 would keep trying", failures)
			return status
		case status == exitPeerAuthFailed:
			began = time.Now() // slows a peer that is guessing
		}
		d.started()
		wait := d.recovery.climb(c)
		if status != exitIdle && status != exitTrafficLimit && !d.stages.quitting {
			d.holdOff(wait, began)
			d.host.flush() // what waited for a call that failed must not start the next
		}
	}
	return exitSignal
}

// holdOff waits before the next call. A signal ends the wait. So does a device
// that goes away, as it is to be opened as soon as it is back.
func (d *daemon) holdOff(wait time.Duration, lastBegan time.Time) {
	if wait > 0 {
		d.log.Infof("Waiting %v before the next call", wait)
	}
	wait = max(wait, minCall-time.Since(lastBegan))
	d.stages.await(signalsAndOrders, func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		for pause(ctx, devicePoll) && !d.dialler.deviceIsMissing() {
		}
	})
}

// awaitTraffic returns false if a signal or an order comes first.
func (d *daemon) awaitTraffic() (wanted bool) {
	d.started()
	d.systemd.status("Waiting for traffic")
	if d.host.isLost() {
		return true // the call says why it cannot be made
	}
	demand := d.host.demand()
	d.stages.await(signalsAndOrders, func(ctx context.Context) {
		select {
		case <-demand:
			wanted = true
		case <-ctx.Done():
		}
	})
	if wanted && !d.host.isLost() {
		d.log.Info("Starting link")
	}
	return wanted
}
