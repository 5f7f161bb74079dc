package lqm

import "time"

// Quality is a policy's verdict on a link.
type Quality uint8

// A link starts Unknown.
const (
	Unknown Quality = iota
	Good
	Bad
)

func (q Quality) String() string {
	switch q {
	case Good:
		return "good"
	case Bad:
		return "bad"
	}
	return "unknown"
}

// Outcome is how a policy period ended.
type Outcome uint8

// A period with NoEvidence says nothing for or against the link.
const (
	NoEvidence Outcome = iota
	Success
	Failure
)

func (o Outcome) String() string {
	switch o {
	case Success:
		return "success"
	case Failure:
		return "failure"
	}
	return "no-evidence"
}

// Period is what a policy learns at the end of each policy period.
type Period struct {
	Duration time.Duration
	// Outcome follows the built-in rules for loss, silence and recovery.
	Outcome Outcome
	// In and Out sum the reports that arrived in the period. Each is zero if
	// none told of its direction.
	In, Out Loss
	// RoundTrips sums the LCP Echoes whose fate became known in the period.
	RoundTrips RoundTrips
}

// Policy decides whether a link is usable, which RFC 1333 §2.10 leaves open.
type Policy interface {
	// Judge takes the verdict so far and one more period, and returns the new
	// verdict. It is called by the Link-Manager and must not block.
	Judge(current Quality, p Period) Quality
}

// Rule asks for K successes among the last N periods.
type Rule struct{ K, N int }

// KOfN is the policy that RFC 1333 §2.10 suggests. Its hysteresis comes from a
// separate rule for recovery, and from starting a new window at each change.
type KOfN struct {
	// Stay is what a link needs to become good, and to remain so.
	Stay Rule
	// Recover is what a bad link needs to become good again.
	Recover Rule

	window []Outcome
}

// Judge implements Policy.
func (k *KOfN) Judge(current Quality, p Period) Quality {
	if p.Outcome == NoEvidence {
		return current
	}
	rule := k.Stay
	if current == Bad {
		rule = k.Recover
	}
	k.window = append(k.window, p.Outcome)
	k.window = k.window[max(0, len(k.window)-rule.N):]

	successes := 0
	for _, o := range k.window {
		if o == Success {
			successes++
		}
	}
	next := current
	switch failures := len(k.window) - successes; {
	case successes >= rule.K:
		next = Good
	case failures > rule.N-rule.K:
		next = Bad
	}
	if next != current {
		k.window = nil
	}
	return next
}
