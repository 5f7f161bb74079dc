package quality

import (
	"cmp"

	"pppq/lqm"
	"pppq/pppd/control"
)

// Verdict is the judgement of a line (RFC 1333 §2.10). Each call starts from a copy
// of the one that the call before it left, and applies its own rules. K out of N is lqm.KOfN.
type Verdict struct {
	Quality lqm.Quality
	kOfN    lqm.KOfN
	// window is for status alone, as a plugin's policy does not show its own.
	window []control.Outcome
	memory memory
}

// memory is what calls have shown of the line, its peer and its traffic. It outlasts
// even a verdict that is made afresh.
type memory struct {
	judge       judge // which knows what a bad line has yet to prove
	lastFault   *Fault
	trafficSize trafficSize
	pingSavings bucket
	// The peer has answered an echo of over safeEchoSize; or seems to die of one.
	answersLargeEchoes, diesOnLargeEchoes bool
}

// recoverRule defaults to N successes in a row.
func (c *Config) recoverRule() lqm.Rule { return cmp.Or(c.Recover, lqm.Rule{K: c.Stay.N, N: c.Stay.N}) }

// addPeriod gives the policy one more period.
func (v *Verdict) addPeriod(c *Config, p *Period) {
	period := lqm.Period{Duration: p.Duration, Outcome: p.Outcome, RoundTrips: p.Echoes}
	if p.In != nil {
		period.In = *p.In
	}
	if p.Out != nil {
		period.Out = *p.Out
	}
	v.kOfN.Stay, v.kOfN.Recover = c.Stay, c.recoverRule()
	policy := c.Policy
	if policy == nil {
		policy = &v.kOfN
	}
	next := policy.Judge(v.Quality, period)
	switch {
	case next != v.Quality:
		v.Quality, v.window = next, nil
	case p.Outcome != lqm.NoEvidence:
		size := c.Stay.N
		if v.Quality == lqm.Bad {
			size = c.recoverRule().N
		}
		v.window = append(v.window, control.Outcome(p.Outcome.String()))
		v.window = v.window[max(0, len(v.window)-size):]
	}
}
