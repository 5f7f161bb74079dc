//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"pppq/internal/cellular"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/ladder"
	"pppq/pppd/daemon/internal/options"
)

const (
	// provingTime is how long a call must last to count as working, if no period
	// has shown that. Some networks accept each call and drop it at once.
	provingTime = 30 * time.Second
	// resetTime is the least wait after a reset. A module answers for a moment
	// before it goes down.
	resetTime = 3 * time.Second
)

var causeStaysBad = &pppd.Cause{Reason: pppd.ReasonQuality, Text: "Hanging up, as quality stays bad"}

// causeOfStatus names the failures that are not a module's.
var causeOfStatus = map[exitStatus]cellular.Cause{
	exitOK: "peer-hung-up", exitLock: ladder.PortLocked, exitOpen: ladder.NoDevice, exitConnect: "connect-script",
	exitInit: "init-script", exitPty: "pty-command", exitNegotiation: "negotiation", exitPeerAuthFailed: "peer-credentials",
	exitAuthFailed: cellular.Credentials, exitPeerDead: "peer-silent", exitHangup: "hangup", exitLoopback: "loopback",
	exitFatal: "other", exitOptions: "other",
}

// causeOf names the end of a call, for events, metrics and the ladder. It is empty
// for an end that was asked for here.
func causeOf(err error) cellular.Cause {
	if f, ok := errors.AsType[*cellular.Failure](err); ok {
		return f.Cause
	}
	if c, ok := errors.AsType[*pppd.Cause](err); ok && c.Reason == pppd.ReasonQuality {
		return ladder.Quality
	}
	if err == nil {
		return ""
	}
	return causeOfStatus[statusOf(err)]
}

// recovery counts failed calls, and climbs the ladder of remedies if the options
// give it one. It belongs to the loop.
type recovery struct {
	d      *daemon
	ladder ladder.Ladder
	// runScript starts modem-reset-script, and yields when that has ended.
	runScript func(cause cellular.Cause) <-chan struct{}

	failedCalls, steps map[string]uint64

	// Of the call under way:
	hangUp     context.CancelCauseFunc // nil unless a link runs
	hadGood    bool                    // a period succeeded, and quality was not bad
	badPeriods int                     // failed since quality turned bad
	quality    control.Quality
}

func newRecovery(d *daemon) *recovery {
	r := &recovery{d: d, failedCalls: map[string]uint64{}, steps: map[string]uint64{}, quality: control.QualityUnknown}
	r.runScript = func(cause cellular.Cause) <-chan struct{} {
		return d.scripts.run(hooks.Modem, options.ModemReset, variables{"MODEM_FAILURE": string(cause)},
			func(device, speed string) []string { return []string{d.name, device, speed} })
	}
	return r
}

func (r *recovery) beginCall(hangUp context.CancelCauseFunc) {
	r.hangUp, r.hadGood, r.badPeriods = hangUp, false, 0
}

// observe gives up a call whose quality stays bad.
func (r *recovery) observe(record control.Record) {
	r.quality = record.Quality
	if record.Kind != control.KindPeriod || r.hangUp == nil {
		return
	}
	switch outcome := record.Period.Outcome; {
	case record.Quality != control.QualityBad:
		r.badPeriods = 0
		r.hadGood = r.hadGood || outcome == control.OutcomeSuccess
	case record.Period.Fault != nil && record.Period.Fault.Kind == "damage":
		// That happens on the cable, which no new call or reset mends.
	case outcome == control.OutcomeFailure:
		r.badPeriods++
		if r.hadGood {
			r.ladder.Succeeded() // this call worked, so the patience starts afresh
		}
	}
	if o := r.d.opt; o.Recovers() && o.Persist && r.badPeriods >= r.ladder.Patience() {
		r.badPeriods = 0
		r.hangUp(causeStaysBad)
	}
}

// endCall counts a call's end, and returns its cause if it was a failure.
func (r *recovery) endCall(err error, wasUp bool) cellular.Cause {
	r.hangUp = nil
	cause := causeOf(err)
	if cause == "" || wasUp && statusOf(err) == exitOK {
		return ""
	}
	r.failedCalls[string(cause)]++
	return cause
}

// climb takes the step that a call has earned, and returns the wait before the next.
func (r *recovery) climb(c *call) time.Duration {
	o := r.d.opt
	if !o.Recovers() {
		return o.Holdoff
	}
	r.ladder.Run, r.ladder.Available = o.Modem.ResetAfter, nil
	if r.d.modem != nil {
		r.ladder.Available = []ladder.Step{ladder.Radio, ladder.Reset}
	}
	if o.Scripts[options.ModemReset] != "" {
		r.ladder.Available = append(r.ladder.Available, ladder.Script)
	}
	worked := c.wasUp && (r.hadGood || c.upFor >= provingTime && r.quality != control.QualityBad)
	if worked {
		r.ladder.Succeeded()
	}
	if c.failure == "" || worked && c.failure != ladder.Quality {
		return o.Holdoff
	}
	step := r.ladder.Failed(c.failure)
	if step != ladder.Redial || c.failure == ladder.Quality {
		r.take(step, c.failure)
	}
	if step == ladder.Reset {
		return max(r.ladder.Wait(o.Holdoff), resetTime)
	}
	return r.ladder.Wait(o.Holdoff)
}

var stepWords = map[ladder.Step]string{
	ladder.Redial: "Calling again",
	ladder.Radio:  "Turning the modem's radio off and on",
	ladder.Reset:  "Resetting the modem",
	ladder.Script: "Running modem-reset-script",
}

func (r *recovery) take(step ladder.Step, cause cellular.Cause) {
	d := r.d
	text := fmt.Sprintf("%s, after failed call %d (%s)", stepWords[step], r.ladder.Failures(), cause)
	d.log.Warn(text)
	d.systemd.status(stepWords[step])
	r.steps[string(step)]++
	d.recordEvent(control.Record{Kind: control.KindRecovery, Text: text, Step: string(step)})
	switch step {
	case ladder.Radio, ladder.Reset:
		d.stages.await(signalsAndOrders, func(ctx context.Context) {
			if err := d.modem.dialler.remedy(ctx, step); err != nil && ctx.Err() == nil {
				d.log.Warnf("%s failed: %v", stepWords[step], err)
			}
		})
	case ladder.Script:
		d.loop.await(d.dialler.rest)
		ended := r.runScript(cause)
		d.stages.await(signalsAndOrders, func(ctx context.Context) {
			select {
			case <-ended:
			case <-ctx.Done():
			}
		})
	}
}

// deviceWait is how long a missing device may take to come back before that counts
// as a failed call, so that the script can restart a module that has left the bus.
// It is 0, for no limit, without a script.
func (r *recovery) deviceWait() time.Duration {
	if r.d.opt.Scripts[options.ModemReset] == "" {
		return 0
	}
	return max(cellular.FindTime, r.ladder.Wait(r.d.opt.Holdoff))
}

func (r *recovery) addTo(s *control.Status) {
	s.FailedCalls, s.RecoverySteps = maps.Clone(r.failedCalls), maps.Clone(r.steps)
}

// inCall reports whether a link is running.
func (d *daemon) inCall() bool { return d.recovery.hangUp != nil }

// recordEvent records an event of the daemon's own, at the present time and quality.
func (d *daemon) recordEvent(r control.Record) {
	r.Time, r.Quality = time.Now(), d.recovery.quality
	d.record(r)
}
