package session

import (
	"time"

	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
)

// This file is the phase diagram of RFC 1661 §3.2, and alone sets the phase.
//
//	+------+        +-----------+           +--------------+
//	|      | UP     |           | OPENED    |              | SUCCESS/NONE
//	| Dead |------->| Establish |---------->| Authenticate |--+
//	|      |        |           |           |              |  |
//	+------+        +-----------+           +--------------+  |
//	   ^               |                        |             |
//	   |          FAIL |                   FAIL |             |
//	   +<--------------+             +----------+             |
//	   |                             |                        |
//	   |            +-----------+    |           +---------+  |
//	   |       DOWN |           |    |   CLOSING |         |  |
//	   +------------| Terminate |<---+<----------| Network |<-+
//	                |           |                |         |
//	                +-----------+                +---------+

// A phaseEvent labels an arrow of the diagram.
type phaseEvent uint8

const (
	up phaseEvent = iota
	opened
	success // or no authentication was agreed
	closing // also the FAIL of authentication
	down    // also the FAIL of establishment
	// renegotiating is not drawn: a Configure-Request in a later phase causes a
	// return to Establish (§3.4).
	renegotiating
)

// nextPhase returns where an event leads. One without an arrow changes nothing.
func nextPhase(from control.Phase, event phaseEvent) control.Phase {
	lcpIsOpen := from == control.PhaseAuthenticate || from == control.PhaseNetwork
	switch {
	case event == up && from == control.PhaseDead, event == renegotiating && lcpIsOpen:
		return control.PhaseEstablish
	case event == opened && from == control.PhaseEstablish:
		return control.PhaseAuthenticate
	case event == success && from == control.PhaseAuthenticate:
		return control.PhaseNetwork
	case event == closing && from != control.PhaseDead:
		return control.PhaseTerminate
	case event == down: // the line can go in any phase (§3.3)
		return control.PhaseDead
	}
	return from
}

// Phase is the present phase.
func (s *Session) Phase() control.Phase { return s.phase }

func (s *Session) advance(event phaseEvent) { s.phase = nextPhase(s.phase, event) }

// Start says that the line is ready (§3.3).
func (s *Session) Start(now time.Time) {
	s.now = now
	s.advance(up)
	s.lcp.Open(now)
	s.lcp.Up(now)
}

// Up is LCP's This-Layer-Up, which ends the Establish phase (§3.4).
func (l lcpLayer) Up() {
	s := l.s
	if s.lcp.WithheldLQR() {
		s.cfg.Log.Warn("Doing without Link-Quality-Reports, as the peer did not take our request for them; nolqr makes that permanent")
	}
	s.listener.LCPOpened(s.now, s.lcp.Ours(), s.lcp.Theirs())
	s.keepAlive = s.cfg.KeepAlive.Started(s.now)
	s.advance(opened)
	s.startAuthentication()
}

// authenticated ends the Authenticate phase (§3.5).
func (s *Session) authenticated(peer Peer) {
	s.advance(success)
	s.listener.EnterNetwork(s.now, peer)
}

// Down is LCP's This-Layer-Down: it is either closing (§3.7) or starting again.
func (l lcpLayer) Down() {
	s := l.s
	s.listener.LCPClosed(s.now)
	s.stopAuthentication()
	s.keepAlive = KeepAlive{}
	if s.lcp.State() < fsm.RequestSent {
		s.advance(closing)
	} else {
		s.advance(renegotiating)
	}
}

// Finished is LCP's This-Layer-Finished, after which the line may be given up.
func (l lcpLayer) Finished() {
	l.s.setCause(explain.LCPEnded(l.s.facts(), l.s.lcp.Err()))
	l.s.finished = true
}

// HangUp records a wish to end the link politely. Settle acts on it, so that
// whoever has the wish does not find its own state taken down around it.
func (s *Session) HangUp(c *explain.Cause) {
	s.setCause(c)
	s.wantsClose = true
}

// Settle acts on HangUp (§3.7). Call it after each event.
func (s *Session) Settle(now time.Time) {
	s.now = now
	if !s.wantsClose {
		return
	}
	s.wantsClose = false
	// Closed and Stopped have nobody to tell, and no This-Layer-Finished.
	if s.lcp.State() < fsm.Closing {
		s.finished = true
	}
	s.advance(closing)
	s.lcp.Close(now, explain.TerminateMessages[s.cause.Reason])
}

// LineDown ends the link at once. If LCP had already failed, that is the cause.
func (s *Session) LineDown(now time.Time, c *explain.Cause) {
	s.now, s.finished = now, true
	if s.lcp.Err() != nil && s.lcp.State() < fsm.RequestSent {
		s.setCause(explain.LCPEnded(s.facts(), s.lcp.Err()))
	}
	s.setCause(explain.WithHint(s.facts(), c))
}

// Stop takes down whatever is still up, once the Session has finished.
func (s *Session) Stop(now time.Time) {
	s.now = now
	s.lcp.Down(now)
	s.advance(down)
}
