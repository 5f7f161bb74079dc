package quality

import (
	"cmp"

	"pppq/lqm"
	"pppq/pppd/control"
)

// Verdict is the judgement of a line (RFC 1333 §2.10), which outlasts each call on it.
type Verdict struct {
	Quality lqm.Quality
	policy  lqm.Policy
	// window is for status alone, as a plugin's policy does not show its own.
	window        []control.Outcome
	stay, recover lqm.Rule
}

// adopt takes the policy of the first call.
func (v *Verdict) adopt(c Config) {
	if v.policy != nil {
		return
	}
	v.policy, v.stay, v.recover = c.Policy, c.Stay, cmp.Or(c.Recover, lqm.Rule{K: c.Stay.N, N: c.Stay.N})
	if v.policy == nil {
		v.policy = &lqm.KOfN{Stay: v.stay, Recover: v.recover}
	}
}

func (v *Verdict) judge(p *Period) {
	period := lqm.Period{Duration: p.Duration, Outcome: p.Outcome, RoundTrips: p.Echoes}
	if p.In != nil {
		period.In = *p.In
	}
	if p.Out != nil {
		period.Out = *p.Out
	}
	next := v.policy.Judge(v.Quality, period)
	switch {
	case next != v.Quality:
		v.Quality, v.window = next, nil
	case p.Outcome != lqm.NoEvidence:
		size := v.stay.N
		if v.Quality == lqm.Bad {
			size = v.recover.N
		}
		v.window = append(v.window, control.Outcome(p.Outcome.String()))
		v.window = v.window[max(0, len(v.window)-size):]
	}
}
