//go:build linux

package daemon

import (
	"context"
	"time"
)

// minCall keeps calls that fail at once from spinning under "holdoff 0".
const minCall = time.Second

// keepCalling makes calls until the options or a signal say to stop.
func (d *daemon) keepCalling() exitStatus {
	for failures := 0; !d.signals.quit(); {
		if callNow := d.obey(); d.signals.quit() || d.config.Demand && !callNow && !d.awaitTraffic() {
			continue
		}
		began := time.Now()
		c := &call{daemon: d}
		status := statusOf(c.run())
		if failures++; c.wasUp {
			failures = 0
		}
		switch {
		case d.signals.quit() && d.opt.Persist:
			return exitSignal
		case d.signals.waiting() != nil:
			failures = 0
			continue
		case !d.opt.Persist || status == exitOptions || d.network.isLost() || d.onStdio && status == exitHangup:
			return status
		case d.opt.MaxFail > 0 && failures >= d.opt.MaxFail:
			d.log.Errorf("Giving up after %d failed calls; maxfail 0 would keep trying", failures)
			return status
		case status == exitPeerAuthFailed:
			began = time.Now() // paces a peer that is guessing
		}
		d.started()
		if status != exitIdle {
			d.holdOff(max(d.opt.Holdoff, minCall-time.Since(began)))
			// What waited for a call that failed must not start the next.
			d.iface.Flush()
			d.traffic.forget()
		}
	}
	return exitSignal
}

// holdOff waits before the next call. A signal ends the wait. So does a device
// that goes away, as it is to be opened as soon as it is back.
func (d *daemon) holdOff(wait time.Duration) {
	ctx, end := d.signals.stage(signalsAndOrders)
	defer end()
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	if d.opt.Holdoff > 0 {
		d.log.Infof("Waiting %v before the next call", d.opt.Holdoff)
	}
	for pause(ctx, devicePoll) && !d.deviceIsMissing() {
	}
}

// awaitTraffic returns false if a signal or an order comes first.
func (d *daemon) awaitTraffic() bool {
	d.started()
	d.systemd.status("Waiting for traffic")
	ctx, end := d.signals.stage(signalsAndOrders)
	defer end()
	select {
	case <-d.traffic.wanted:
		d.log.Info("Starting link")
	case <-d.network.gone: // the call says why it cannot be made
	case <-ctx.Done():
		return false
	}
	return true
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
