// Package stage puts repair into a link, between the bundle and the wire:
//
//	bundle -> Stage -> wire -> line -> wire -> Stage -> bundle
//
// Until the two ends have agreed on repair, every packet passes unchanged.
package stage

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/repair"
	"pppq/pppd/internal/wire"
)

// Bundle is what lies above the Stage.
type Bundle interface {
	wire.Source
	wire.Sink
	// NextInOrder is Next for a repaired line, and also names the packet's flow.
	NextInOrder(now time.Time) (p wire.Packet, flow uint64, ok bool)
	// NextUrgent and ReceiveUrgent are for packets that go out of turn.
	NextUrgent(now time.Time, limit int, barred func(flow uint64) bool) (p wire.Packet, flow uint64, ok bool)
	ReceiveUrgent(now time.Time, protocol hdlc.Protocol, info []byte)
}

// Config says whether to repair.
type Config struct {
	// With neither Ask nor Refuse, we agree to repair if the peer asks.
	Ask, Refuse bool
	HalfDuplex  bool
	Baud        int
	Limits      fsm.Limits
	Random      *rand.Rand
	Log         *logrus.Logger
}

// Stage is repair's part in one call.
type Stage struct {
	cfg     Config
	wire    *wire.Wire
	bundle  Bundle
	control *repair.Control
	upper   upper
	now     time.Time // of the event in hand

	// link follows the control's, so that a change can be told.
	link    *repair.Link
	offered bool // the protocol runs in this Network phase
	spoken  bool // the peer has sent a packet of it
	signs
	figures
}

// New returns a Stage, which the caller must make the wire's Source, Sink and
// Scheduler, and the bundle's Line.
func New(cfg Config, w *wire.Wire, b Bundle) *Stage {
	s := &Stage{cfg: cfg, wire: w, bundle: b, upper: upper{bundle: b}}
	control := repair.Config{
		Limits: cfg.Limits, Ask: cfg.Ask, Random: cfg.Random, Upper: &s.upper, Changed: s.changed,
		Transmit: func(p fsm.Packet) time.Duration { return w.SendControl(s.now, repair.ControlProtocol, p) },
	}
	if cfg.HalfDuplex {
		control.Medium = repair.NewMedium(cfg.Baud, cfg.Random)
	}
	s.control = repair.New(control)
	return s
}

// Start begins the Network phase. Small stacks can crash on a protocol that they do
// not know, so only a peer with Link-Quality-Reports is asked.
func (s *Stage) Start(now time.Time, leastWait time.Duration) {
	s.now, s.offered, s.spoken = now, !s.cfg.Refuse && s.wire.HasReports(), false
	if s.offered {
		s.control.Start(now, repair.Line{MRU: s.wire.Ours.MRU, PeerMRU: s.wire.Theirs.MRU, Baud: s.cfg.Baud, LeastWait: leastWait})
	} else if s.cfg.Ask {
		s.cfg.Log.Warn("Repair is off, as the peer has not agreed to Link-Quality-Reports; it takes pppqd at both ends")
	}
}

// Stop ends the Network phase, if there was one.
func (s *Stage) Stop(now time.Time) {
	s.now, s.offered, s.upper.ahead = now, false, nil
	s.control.Down(now)
}

// InUse reports whether repair is on, or is being negotiated.
func (s *Stage) InUse() bool { return s.control.State() >= fsm.RequestSent }

func (s *Stage) changed() {
	was := s.link
	s.link = s.control.Link
	if was != nil {
		s.earlier = s.earlier.Plus(was.Counts())
		for _, p := range s.upper.ahead {
			s.wire.SendAhead(p)
		}
		s.upper.ahead = nil
	}
	switch err := s.control.Err(); {
	case s.link != nil && s.link.Estimate().HalfDuplex:
		s.cfg.Log.Info("Repair is on, and the ends take turns")
	case s.link != nil:
		s.cfg.Log.Info("Repair is on")
	case !s.offered || err == nil:
	case errors.Is(err, fsm.ErrRejected):
		s.cfg.Log.Warn("Repair is off, as the peer rejects it; it takes a recent pppqd at both ends, without norepair")
	default:
		s.cfg.Log.Warnf("Repair is off: %v", err)
	}
}

// ProtocolRejected takes the peer's Protocol-Reject.
func (s *Stage) ProtocolRejected(now time.Time, protocol hdlc.Protocol) {
	if s.offered && (protocol == repair.ControlProtocol || protocol == repair.DataProtocol) {
		s.now = now
		s.control.ReceiveReject(now, true)
	}
}

// Tick runs the timers that have expired.
func (s *Stage) Tick(now time.Time) {
	s.now = now
	s.control.Tick(now)
	if s.link != nil {
		s.link.Tick(now)
	}
}

// Deadline is when Tick is next needed, or zero.
func (s *Stage) Deadline() time.Time {
	if s.link == nil {
		return s.control.Deadline()
	}
	return instant.Earliest(s.control.Deadline(), s.link.Deadline())
}

// Next makes the Stage the wire's Source.
func (s *Stage) Next(now time.Time) (wire.Packet, bool) {
	if s.link == nil {
		return s.bundle.Next(now)
	}
	s.upper.label = wire.Label{}
	info, ok := s.link.Next(now)
	return wire.Packet{Protocol: repair.DataProtocol, Info: info, Label: s.upper.label}, ok
}

// Waiting is false on a repaired link, where SendAt says when to ask again.
func (s *Stage) Waiting() bool { return s.link == nil && s.bundle.Waiting() }

// Receive makes the Stage the wire's Sink. The bundle rejects what is not ours.
func (s *Stage) Receive(now time.Time, protocol hdlc.Protocol, info []byte) {
	s.now = now
	switch {
	case s.offered && protocol == repair.DataProtocol && s.spoken:
		s.control.ReceiveData(now, info)
	case s.offered && protocol == repair.ControlProtocol && s.receiveControl(info):
	default:
		s.bundle.Receive(now, protocol, info)
	}
}

func (s *Stage) receiveControl(info []byte) (ours bool) {
	p, err := fsm.ParsePacket(info)
	ours = err == nil && s.control.ReceiveControl(s.now, p)
	s.spoken = s.spoken || ours
	return ours
}

// Damaged says that a frame was lost.
func (s *Stage) Damaged() { s.bundle.Damaged() }

// SendControl queues one of the bundle's control packets. On a repaired link it keeps
// its place among the data, as CCP needs.
func (s *Stage) SendControl(now time.Time, protocol hdlc.Protocol, p fsm.Packet) time.Duration {
	if s.link == nil {
		return s.wire.SendControl(now, protocol, p)
	}
	if p.Code == fsm.CodeReject {
		p.Data = p.Data[:min(len(p.Data), s.wire.Theirs.MRU-fsm.HeaderLen)]
	}
	s.SendAhead(wire.Packet{Protocol: protocol, Info: p.Append(nil)})
	frameTime, roundTrip, _ := s.Timing()
	return frameTime + roundTrip
}

// SendAhead queues a copy of a packet ahead of all that has yet to be pulled.
func (s *Stage) SendAhead(p wire.Packet) {
	if s.link == nil {
		s.wire.SendAhead(p)
	} else if len(s.upper.ahead) < aheadLimit {
		p.Info = slices.Clone(p.Info)
		s.upper.ahead = append(s.upper.ahead, p)
	}
}

// HasReports reports whether the peer measures the line too.
func (s *Stage) HasReports() bool { return s.wire.HasReports() }
