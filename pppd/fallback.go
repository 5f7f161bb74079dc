package pppd

import (
	"strings"

	"pppq/pppd/internal/explain"
)

// trialRequests is how many Configure-Requests go without Quality-Protocol after a call
// in which the peer said nothing at all. If these go unanswered too, the option was
// not to blame.
const trialRequests = 3

const noLQRAdvice = "some small stacks stop at our request for Link-Quality-Reports, so the next call starts without it; nolqr makes that permanent"

// lqrFallback carries from call to call the suspicion that our request for reports is
// what keeps the peer from answering.
type lqrFallback struct {
	// withhold is lcp.Config.WithholdLQR for the next call.
	withhold int
	// proven means that the peer has opened LCP on a request that had the option.
	proven bool
}

// opened takes whether the request that opened LCP went without the option.
func (f *lqrFallback) opened(withheld bool) {
	if !withheld {
		*f = lqrFallback{proven: true}
	} else if f.withhold > 0 {
		f.withhold = 0 // the peer may simply have started late
	}
}

// callEnded plans the next call, and returns the cause with that plan as its advice.
func (f *lqrFallback) callEnded(cause *Cause, facts explain.Facts) *Cause {
	if facts.Opened || f.proven || cause.Reason != ReasonNegotiation && cause.Reason != ReasonHangup {
		return cause
	}
	suspect, peerSpoke := facts.Heard.StoppedAtOurRequest()
	if !suspect || f.withhold != 0 {
		f.withhold = 0
		return cause
	}
	f.withhold = trialRequests
	if peerSpoke {
		f.withhold = -1
	}
	return &Cause{Reason: cause.Reason, Text: cause.Text, Advice: strings.TrimPrefix(cause.Advice+"; "+noLQRAdvice, "; ")}
}
