package pppd

import (
	"errors"

	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
)

func loopback() *Cause {
	return &Cause{
		Reason: ReasonLoopback, Text: "Serial line is looped back",
		Advice: "check for a loopback plug, a modem in command mode, or a far end that is not running PPP",
	}
}

// lcpCause says why LCP has finished.
func (m *manager) lcpCause() *Cause {
	err := m.lcp.Err()
	var bye *fsm.TerminatedError
	switch {
	case err == nil:
		return &Cause{Reason: ReasonNegotiation, Text: "LCP closed"}
	case errors.Is(err, lcp.ErrLooped):
		return loopback()
	case errors.As(err, &bye) && !m.since.IsZero():
		return &Cause{Reason: ReasonPeerRequested, Text: "LCP " + bye.Error()}
	}
	return &Cause{
		Reason: ReasonNegotiation, Text: "LCP: " + err.Error(),
		Advice: "check the cable and the speed, and that the far end is running PPP",
	}
}

// cause says why a network protocol has failed.
func (n *network) cause(err error) *Cause {
	name := dissect.Name(n.control)
	if bye := (*fsm.TerminatedError)(nil); errors.As(err, &bye) && n.wasUp {
		return &Cause{Reason: ReasonPeerRequested, Text: name + " " + bye.Error()}
	}
	return &Cause{
		Reason: ReasonNegotiation, Text: name + ": " + err.Error(),
		Advice: "the serial link works; check the addresses at both ends",
	}
}
