// Package session is LCP, authentication and the keep-alive: what takes one line
// through the phases of RFC 1661 §3.2. Start reading at phase.go.
//
// It does no I/O and never reads the clock.
package session

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
)

// Line is what is below a Session.
type Line interface {
	// SendControl queues a packet, and returns how long it may wait for the line.
	SendControl(now time.Time, protocol hdlc.Protocol, p fsm.Packet) time.Duration
	// Conceal keeps a password out of the log.
	Conceal(redact.Password)
	// HeardOurselves and HeardPeer say whose Magic-Number a packet bore.
	HeardOurselves()
	HeardPeer()
}

// Listener is told what happens in a Session. Of the Session it may call only HangUp.
type Listener interface {
	// LCPOpened and LCPClosed follow LCP into and out of the Opened state.
	LCPOpened(now time.Time, ours, theirs lcp.Options)
	LCPClosed(now time.Time)
	// EnterNetwork begins the Network phase, which lasts until LCPClosed.
	EnterNetwork(now time.Time, peer Peer)
	ProtocolRejected(now time.Time, protocol hdlc.Protocol)
	EchoReplied(now time.Time, id uint8)
	// Facts returns what is known of the call outside the Session.
	Facts(now time.Time) explain.Facts
}

// Config describes a Session.
type Config struct {
	// LCP's authentication methods are filled in from Auth.
	LCP       lcp.Config
	Auth      AuthConfig
	KeepAlive KeepAlive
	Log       *logrus.Logger
}

// Session is the state of one call below the network protocols.
type Session struct {
	cfg      Config
	line     Line
	listener Listener
	now      time.Time // of the event in hand

	phase     control.Phase
	lcp       *lcp.Protocol
	auth      authentication
	keepAlive KeepAlive
	// hurriedRestart is the wait for an answer in authentication, once Hurry was called.
	hurriedRestart time.Duration

	cause      *explain.Cause // the first reason to end stands
	wantsClose bool           // HangUp was called during the event in hand
	finished   bool
}

// New returns a Session in the Dead phase.
func New(cfg Config, line Line, listener Listener) *Session {
	s := &Session{cfg: cfg, line: line, listener: listener, phase: control.PhaseDead}
	cfg.Auth.applyTo(&cfg.LCP)
	s.lcp = lcp.New(cfg.LCP, lcpLayer{s})
	return s
}

// Receive takes a packet of LCP, PAP or CHAP, or a report that was not agreed to.
func (s *Session) Receive(now time.Time, protocol hdlc.Protocol, info []byte) {
	s.Settle(now)
	p, err := fsm.ParsePacket(info)
	switch {
	case s.finished:
	case protocol == hdlc.LQR:
		if s.cfg.LCP.NoLQR {
			s.lcp.RejectProtocol(uint16(protocol), info)
		}
	case err != nil:
	case protocol == hdlc.LCP:
		if p.Code == fsm.TerminateRequest {
			p.Data = s.auth.password.Conceal(p.Data)
		}
		s.lcp.Receive(now, p)
	default:
		s.receiveAuthentication(protocol, p)
	}
	s.Settle(now)
}

// RejectProtocol answers a packet of a protocol that we do not speak. Before the
// Network phase it is silently discarded (RFC 1661 §3.5, §3.6).
func (s *Session) RejectProtocol(now time.Time, protocol hdlc.Protocol, info []byte) {
	s.now = now
	if s.phase == control.PhaseNetwork {
		s.lcp.RejectProtocol(uint16(protocol), info)
	}
}

// Tick runs the timers of LCP and authentication.
func (s *Session) Tick(now time.Time) {
	s.Settle(now)
	asking := s.lcp.State() >= fsm.RequestSent
	s.lcp.Tick(now)
	// Under passive the call goes on, so there is no cause to explain this.
	if asking && s.lcp.State() == fsm.Stopped && !s.finished {
		s.cfg.Log.Warnf("LCP: %v; waiting for the peer to speak", fsm.ErrUnanswered)
	}
	s.tickAuthentication()
	s.Settle(now)
}

// TickKeepAlive reports whether the keep-alive wants an echo sent. dataReceived
// counts the peer's data packets since LCP opened.
func (s *Session) TickKeepAlive(now time.Time, dataReceived uint64) (sendEcho bool) {
	sendEcho, dead := s.keepAlive.Tick(now, dataReceived, s.cfg.Log)
	if dead {
		s.HangUp(explain.NoEchoReply())
	}
	return sendEcho
}

// PeerIsAlive counts, for the keep-alive, as the answer to an echo.
func (s *Session) PeerIsAlive() { s.keepAlive.Replied() }

// Deadline is when Tick or TickKeepAlive is next needed, or zero.
func (s *Session) Deadline() time.Time {
	return instant.Earliest(s.lcp.Deadline(), s.auth.deadline(), s.keepAlive.Deadline())
}

// WithheldLQR reports whether LCP has asked without Quality-Protocol, to spare the peer.
func (s *Session) WithheldLQR() bool { return s.lcp.WithheldLQR() }

// Cause is why the link has ended or is ending, or nil.
func (s *Session) Cause() *explain.Cause { return s.cause }

// AmendCause replaces the cause of a call that is over with a fuller one.
func (s *Session) AmendCause(c *explain.Cause) { s.cause = c }

// Finished reports whether the call is over.
func (s *Session) Finished() bool { return s.finished }

func (s *Session) setCause(c *explain.Cause) {
	if s.cause == nil {
		s.cause = c
	}
}

func (s *Session) facts() explain.Facts {
	f := s.listener.Facts(s.now)
	f.Client, f.Server = s.auth.client.facts(), s.auth.server.facts()
	return f
}

// lcpLayer takes LCP's output. Its Up, Down and Finished are in phase.go.
type lcpLayer struct{ s *Session }

func (l lcpLayer) Send(p fsm.Packet) time.Duration { return l.s.line.SendControl(l.s.now, hdlc.LCP, p) }

func (l lcpLayer) ProtocolRejected(number uint16) {
	l.s.authenticationRejected(hdlc.Protocol(number))
	l.s.listener.ProtocolRejected(l.s.now, hdlc.Protocol(number))
}

func (l lcpLayer) EchoReplied(id uint8, _ []byte) {
	l.s.line.HeardPeer()
	l.s.keepAlive.Replied()
	l.s.listener.EchoReplied(l.s.now, id)
}

func (l lcpLayer) Looped() { l.s.line.HeardOurselves() }
