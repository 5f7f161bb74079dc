package stage

import (
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// This file makes the Stage the wire's Scheduler.

// Paces reports whether Next itself decides when the line has room.
func (s *Stage) Paces() bool { return s.link != nil }

// SendAt is when Next may have a frame, on a line that it paces.
func (s *Stage) SendAt() time.Time { return s.link.SendAt() }

// Shared reports whether only one end can send at a time.
func (s *Stage) Shared() bool { return s.control.Medium != nil }

// Clear reports whether any frame may go now, and if not, when to ask again.
func (s *Stage) Clear(now time.Time) (ok bool, again time.Time) {
	if medium := s.control.Medium; medium != nil && !medium.Clear(now) {
		return false, medium.ClearAt()
	}
	return true, time.Time{}
}

// Sent is told of every frame that goes on the line.
func (s *Stage) Sent(now time.Time, f hdlc.Frame) {
	if s.link != nil {
		s.link.Sent(now, len(f.Info))
	}
	if medium := s.control.Medium; medium != nil {
		medium.Sent(now, f)
	}
}

// Heard is told whenever octets arrive.
func (s *Stage) Heard(now time.Time) {
	if s.frameStart.IsZero() {
		s.frameStart = now
	}
	if medium := s.control.Medium; medium != nil {
		medium.Heard(now)
	}
}

// Echo is told of every frame that arrives, and reports whether it is our own.
func (s *Stage) Echo(now time.Time, f hdlc.Frame) bool {
	if medium := s.control.Medium; medium != nil && medium.Echo(now, f) {
		return true
	}
	s.readSigns(now, f)
	return false
}

// signs is what the frames so far say of the line and the peer.
type signs struct {
	damage, peerReports bool
	// frameTime is the least that an LCP request or answer has taken to arrive. It shows a
	// line that is far slower than its port.
	frameTime  time.Duration
	timed      bool
	frameStart time.Time
}

func (s *signs) readSigns(now time.Time, f hdlc.Frame) {
	const optQualityProtocol = 4 // RFC 1661 §6.3
	s.damage = s.damage || f.Kind.IsError()
	began := s.frameStart
	s.frameStart = time.Time{}
	if f.Kind != hdlc.Good || f.Protocol != hdlc.LCP {
		return
	}
	p, err := fsm.ParsePacket(f.Info)
	if err != nil || p.Code > fsm.ConfigureAck {
		return
	}
	if took := now.Sub(began); !began.IsZero() && (!s.timed || took < s.frameTime) {
		s.frameTime, s.timed = took, true
	}
	if p.Code == fsm.ConfigureRequest && !s.peerReports {
		opts, _ := fsm.ParseOptions(p.Data) // LCP discards a malformed request
		s.peerReports = slices.ContainsFunc(opts, func(o fsm.Option) bool { return o.Type == optQualityProtocol })
	}
}

// Hurries reports whether negotiation should repeat at the pace of the round trip. An
// end that was not told of repair must keep up with one that was, so it also hurries on
// a line that damages frames, if its peer may be such an end.
func (s *Stage) Hurries() bool {
	return s.cfg.Ask || s.link != nil || !s.cfg.Refuse && s.damage && s.peerReports
}

// ExchangeTime is how long a request and its answer should take.
func (s *Stage) ExchangeTime() time.Duration {
	return max(s.control.ExchangeTime(s.cfg.Baud), 2*s.frameTime)
}
