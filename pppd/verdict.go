package pppd

import (
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/quality"
)

// verdict is the judgement of a line, which outlasts each call on it.
type verdict struct {
	quality lqm.Quality
	policy  lqm.Policy
	// window is for status alone, as a plugin's policy does not show its own.
	window        []control.Outcome
	stay, recover lqm.Rule
}

// adopt takes the policy of the first call.
func (v *verdict) adopt(c QualityConfig) {
	if v.policy != nil {
		return
	}
	if c.Recover == (lqm.Rule{}) {
		c.Recover = lqm.Rule{K: c.Stay.N, N: c.Stay.N}
	}
	if v.policy, v.stay, v.recover = c.Policy, c.Stay, c.Recover; v.policy == nil {
		v.policy = &lqm.KOfN{Stay: c.Stay, Recover: c.Recover}
	}
}

func (v *verdict) judge(p *quality.Period) {
	period := lqm.Period{Duration: p.Duration, Outcome: p.Outcome, RoundTrips: p.Echoes}
	if p.In != nil {
		period.In = *p.In
	}
	if p.Out != nil {
		period.Out = *p.Out
	}
	next := v.policy.Judge(v.quality, period)
	switch {
	case next != v.quality:
		v.quality, v.window = next, nil
	case p.Outcome != lqm.NoEvidence:
		size := v.stay.N
		if v.quality == lqm.Bad {
			size = v.recover.N
		}
		v.window = append(v.window, control.Outcome(p.Outcome.String()))
		v.window = v.window[max(0, len(v.window)-size):]
	}
}
