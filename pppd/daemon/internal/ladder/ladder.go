// Package ladder chooses the remedy, and the wait, when calls keep failing.
//
// Each run of failed calls earns the next stronger remedy that could help their
// cause, and doubles the wait between calls. After the strongest remedy the
// ladder starts again at the mildest, and the wait goes on growing: carriers bar
// a SIM that attaches or dials too often (GSMA TS.34).
package ladder

import (
	"slices"
	"time"

	"pppq/internal/cellular"
)

// A Step is a remedy. Its value is its name in events and metrics.
type Step string

// The steps, mildest first.
const (
	Redial Step = "redial"
	Radio  Step = "radio"  // off and on
	Reset  Step = "reset"  // by command
	Script Step = "script" // the user's, as for a power switch
)

var escalation = []Step{Radio, Reset, Script}

// The causes of failed calls that matter here, beside those of package cellular.
const (
	NoDevice   cellular.Cause = "no-device"
	PortLocked cellular.Cause = "port-locked"
	Quality    cellular.Cause = "quality"
)

// remedies lists what can help each cause. Every step can help one that is not here.
var remedies = map[cellular.Cause][]Step{
	cellular.Silent:      {Script},
	cellular.Rebooting:   {Script},
	NoDevice:             {Script},
	cellular.NoSIM:       {Reset, Script}, // many modules look for a SIM only as they start
	cellular.RadioOff:    {Reset, Script},
	cellular.Denied:      {Radio},
	cellular.APN:         {Radio}, // on LTE, a new name counts from the next attach
	cellular.SIMLocked:   {},
	cellular.SIMBlocked:  {},
	cellular.Credentials: {},
	PortLocked:           {},
}

// unseenByCarrier are the failures that no network hears of.
var unseenByCarrier = []cellular.Cause{
	cellular.Silent, NoDevice, PortLocked, cellular.NoSIM, cellular.RadioOff,
	cellular.SIMLocked, cellular.SIMBlocked, cellular.NoSignal,
}

const (
	// DefaultRun is the usual number of failed calls before each next step.
	DefaultRun = 3

	// longestWait leaves a carrier six attempts an hour. longestLocalWait is for
	// failures that it does not see, and only spares the log and the power switch.
	longestWait      = 10 * time.Minute
	longestLocalWait = time.Minute

	// firstPatience is how many periods may fail, once quality is bad, before the
	// call is given up: a minute at the default period, which outlasts a handover.
	firstPatience = 12
	// mostDoublings stops that growth at about an hour, and the wait's beyond its limit.
	mostPatienceDoublings, mostWaitDoublings = 6, 10
)

// A Ladder is the state of one run of failures. The caller sets the exported fields.
type Ladder struct {
	// Run is the number of failed calls before each next step. 0 takes none.
	Run int
	// Available lists the steps, beyond Redial, that this link can take.
	Available []Step

	failures  int
	sinceStep int
	badCalls  int // the failures that were for quality
	last      Step
	cause     cellular.Cause
}

// Succeeded notes that a call has worked.
func (l *Ladder) Succeeded() { *l = Ladder{Run: l.Run, Available: l.Available} }

// Failed notes a failed call, and returns the step to take before the next.
func (l *Ladder) Failed(cause cellular.Cause) Step {
	l.failures++
	l.sinceStep++
	l.cause = cause
	if cause == Quality {
		l.badCalls++
	}
	if l.Run == 0 || l.sinceStep < l.Run {
		return Redial
	}
	helpful, listed := remedies[cause]
	next := slices.Index(escalation, l.last) + 1
	for _, step := range slices.Concat(escalation[next:], escalation[:next]) {
		if slices.Contains(l.Available, step) && (!listed || slices.Contains(helpful, step)) {
			l.last, l.sinceStep = step, 0
			return step
		}
	}
	return Redial
}

// Failures is the number of failed calls in a row.
func (l *Ladder) Failures() int { return l.failures }

func (l *Ladder) doublings() int { return max(l.failures-1, 0) / max(l.Run, DefaultRun) }

// Wait returns the time to wait before the next call, which is at least holdoff.
func (l *Ladder) Wait(holdoff time.Duration) time.Duration {
	limit := longestWait
	if slices.Contains(unseenByCarrier, l.cause) {
		limit = longestLocalWait
	}
	if l.doublings() == 0 || holdoff >= limit {
		return holdoff
	}
	return min(max(holdoff, time.Second)<<min(l.doublings(), mostWaitDoublings), limit)
}

// Patience is how many periods may fail, while quality is bad, before a redial.
// It grows while redials do not help, as when the pinged host is what has failed.
func (l *Ladder) Patience() int {
	return firstPatience << min(l.badCalls/DefaultRun, mostPatienceDoublings)
}
