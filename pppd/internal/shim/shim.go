package shim

import (
	"encoding/binary"
	"net/netip"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/quality"
	"pppq/pppd/internal/session"
	"pppq/pppd/internal/wire"
)

const (
	// patience is the longest that an Echo-Reply, or a write to the line, may take.
	patience = time.Minute
	// linger lets the last frames out before a shim ends.
	linger = 250 * time.Millisecond
)

// Config describes a shim.
type Config struct {
	Wire      wire.Config
	Quality   quality.Config
	KeepAlive session.KeepAlive
}

// shim is a wire whose LCP is pppd's:
//
//	pppd -> fromPppd -> Relay (LCP) or Next (the rest) -> wire -> line
//	line -> wire -> fromPeer -> Relay (LCP), Watcher (our own) or pppd (the rest)
type shim struct {
	cfg       Config
	now       time.Time
	wire      *wire.Wire
	watcher   *quality.Watcher
	relay     *Relay
	keepAlive session.KeepAlive

	lineGate, pppdGate Gate
	decoder            *hdlc.Decoder // of what pppd sends
	encoder            *hdlc.Encoder // for pppd

	unread  []byte      // from pppd
	text    []byte      // for the line, outside any frame
	next    wire.Packet // pppd's next frame for the line, if hasNext
	hasNext bool
	toPppd  []byte

	pppdEchoes    [256]time.Time // when pppd sent each Identifier that is unanswered
	local, remote netip.Addr
	phase         control.Phase
	cause         *explain.Cause
	endAt         time.Time
}

func newShim(cfg Config) *shim {
	s := &shim{
		cfg: cfg, phase: control.PhaseDead, wire: wire.New(cfg.Wire),
		decoder: hdlc.NewDecoder(cfg.Wire.MRU), encoder: hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}),
	}
	s.decoder.ACCM = 0
	s.wire.Source = s
	// Holding pppd's frames back would only move its queue, and delay its Echo-Replies.
	cfg.Quality.Unpaced = true
	s.watcher = quality.NewWatcher(cfg.Quality, s.wire, nil, quality.Verdict{})
	s.relay = NewRelay(s, cfg.Quality.ReportPeriod, cfg.Quality.NoReports)
	return s
}

// ToPeer, ToPppd, Up and Down are the Relay's Layer.
func (s *shim) ToPeer(p fsm.Packet) { s.wire.SendControl(s.now, hdlc.LCP, p) }

func (s *shim) ToPppd(p fsm.Packet) { s.toPppd = s.encoder.Append(s.toPppd, hdlc.LCP, p.Append(nil)) }

func (s *shim) Up(ours, theirs lcp.Options) {
	s.phase, s.keepAlive = control.PhaseNetwork, s.cfg.KeepAlive.Started(s.now)
	s.wire.Open(s.now, ours, theirs)
	s.watcher.Open(s.now)
}

func (s *shim) Down() {
	s.phase, s.keepAlive = control.PhaseEstablish, session.KeepAlive{}
	s.local, s.remote = netip.Addr{}, netip.Addr{}
	s.watcher.Close()
	s.wire.Close()
}

// transmit appends to dst what is next for the line: text, or else frames.
func (s *shim) transmit(dst []byte) []byte {
	for s.readPppd(); len(s.text) > 0; s.readPppd() {
		dst, s.text = append(dst, s.text...), s.text[:0]
	}
	if len(dst) > 0 {
		s.wire.InFlight.Wrote(s.now, len(dst)) // or this write would seem to be long overdue
		return dst
	}
	return s.wire.Transmit(s.now, dst)
}

// Next and Waiting make pppd's frames the wire's Source.
func (s *shim) Next(time.Time) (p wire.Packet, ok bool) {
	s.readPppd()
	ok, s.hasNext = s.hasNext, false
	return s.next, ok
}

func (s *shim) Waiting() bool { return s.hasNext || len(s.text) > 0 || len(s.unread) > 0 }

// readPppd takes pppd's next frame once the last has gone. pppd has already
// compressed them, so none may be dropped or overtake another: it waits instead.
func (s *shim) readPppd() {
	for len(s.unread) > 0 && len(s.text) == 0 && !s.hasNext && !s.wire.ControlWaiting() {
		piece, framed, rest := s.pppdGate.Next(s.unread, s.relay.Open())
		s.unread = rest
		if !framed {
			s.text = append(s.text, piece...)
		} else if f, _, ok := s.decoder.Next(piece); ok && f.Kind == hdlc.Good {
			s.fromPppd(f)
		}
	}
}

func (s *shim) fromPppd(f hdlc.Frame) {
	switch p, err := fsm.ParsePacket(f.Info); {
	case f.Protocol == hdlc.IPv4 || f.Protocol == hdlc.IPv6:
		s.watcher.Outbound(f.Info)
	case err != nil:
	case f.Protocol == hdlc.LCP && p.Code <= fsm.CodeReject:
		s.relay.FromPppd(p)
		return
	case f.Protocol == hdlc.LCP && p.Code == lcp.EchoRequest:
		s.pppdEchoes[p.ID] = s.now
	case f.Protocol == hdlc.IPCP:
		noteAddress(p, &s.remote)
	}
	s.next, s.hasNext = wire.Packet{Protocol: f.Protocol, Info: append(s.next.Info[:0], f.Info...)}, true
}

// noteAddress learns an end's address from IPCP's Configure-Ack, for status.
func noteAddress(p fsm.Packet, a *netip.Addr) {
	const optAddress = 3 // RFC 1332 §3.3
	opts, _ := fsm.ParseOptions(p.Data)
	for _, o := range opts {
		if p.Code == fsm.ConfigureAck && o.Type == optAddress {
			*a, _ = netip.AddrFromSlice(o.Data)
		}
	}
}

// receive takes one read from the line. Text goes to pppd as it is.
func (s *shim) receive(octets []byte) {
	s.wire.Arrived(octets)
	for len(octets) > 0 {
		piece, framed, rest := s.lineGate.Next(octets, s.relay.Open())
		octets = rest
		if framed {
			s.wire.Deframe(s.now, piece, s.fromPeer)
		} else {
			s.toPppd = append(s.toPppd, piece...)
		}
	}
	s.wire.ListenForResultCode(s.now)
}

// damagedFrame stands for any bad frame. VJ must hear of those (RFC 1144 §4.1).
var damagedFrame = []byte{0x7e, 0xff, 0x7d, 0x23, 0xff, 0xff, 0xff, 0xff, 0x7e}

func (s *shim) fromPeer(_ time.Time, f hdlc.Frame) {
	switch {
	case f.Kind != hdlc.Good:
		s.toPppd = append(s.toPppd, damagedFrame...)
	case !s.consume(f):
		s.toPppd = s.encoder.Append(s.toPppd, f.Protocol, f.Info)
	}
}

// consume deals with a frame that pppd must not see as it is.
func (s *shim) consume(f hdlc.Frame) bool {
	if f.Protocol == hdlc.LQR && s.wire.HasReports() {
		s.wire.ReceiveReport(s.now, f.Info)
		return true
	}
	if wire.IsData(f) {
		s.watcher.Inbound(s.now, nil)
	}
	p, err := fsm.ParsePacket(f.Info)
	if err == nil && f.Protocol == hdlc.IPCP {
		noteAddress(p, &s.local)
	}
	switch {
	case err != nil || f.Protocol != hdlc.LCP:
		return false
	case p.Code <= fsm.CodeReject:
		s.relay.FromPeer(p)
	case p.Code == lcp.EchoReply && s.now.Sub(s.pppdEchoes[p.ID]) < patience:
		// If both have used an Identifier, pppd gets the first reply. Our round trip
		// may then seem too long, but never too short.
		s.pppdEchoes[p.ID] = time.Time{}
		return false
	case p.Code == lcp.EchoReply:
		s.wire.HeardPeer()
		s.keepAlive.Replied()
		s.watcher.EchoReplied(s.now, p.ID)
	case p.Code == lcp.ProtocolReject && len(p.Data) >= 2 && hdlc.Protocol(binary.BigEndian.Uint16(p.Data)) == hdlc.LQR:
		s.watcher.ReportsRejected()
	default:
		return false
	}
	return true
}

// tick does what is due.
func (s *shim) tick() {
	switch words, dropped := s.wire.CallDropped(s.now); {
	case dropped:
		s.lineDown(explain.CallDropped(words))
	case s.wire.Looped():
		s.hangUp(explain.Looped())
	case len(s.unread) > 0 && s.wire.InFlight.Stuck(s.now.Add(-patience)):
		// While the line takes nothing, pppd's frames stay unread, and we would never
		// learn that it has gone.
		s.hangUp(&explain.Cause{Reason: explain.Hangup, Text: "The line has taken nothing for a minute", Advice: "check CTS and the flow control"})
	}
	if cause := s.watcher.Tick(s.now); cause != nil {
		s.hangUp(cause)
	}
	sendEcho, dead := s.keepAlive.Tick(s.now, s.watcher.DataReceived(), s.cfg.Wire.Log)
	s.watcher.Probe(s.now, sendEcho)
	if dead {
		s.hangUp(explain.NoEchoReply())
	}
}

func (s *shim) deadline() time.Time {
	var giveUp time.Time
	if s.cause == nil && len(s.unread) > 0 && s.wire.InFlight.Writing {
		giveUp = s.wire.InFlight.StuckAt().Add(patience + time.Millisecond)
	}
	return instant.Earliest(giveUp, s.endAt, s.keepAlive.Deadline(), s.watcher.Deadline(), s.wire.Deadline(s.now))
}

func (s *shim) lineDown(c *explain.Cause) {
	s.hangUp(explain.WithHint(explain.Facts{Opened: !s.wire.Since.IsZero(), Heard: s.wire.Heard}, c))
}

// hangUp tells the peer, if pppd has not, and ends the link once that has left. It
// waits even if the line has gone, as pppd has yet to read the peer's last words.
func (s *shim) hangUp(c *explain.Cause) {
	if s.cause != nil {
		return
	}
	s.cause, s.endAt = c, s.now.Add(linger+s.wire.InFlight.Wait(s.now))
	if s.relay.Open() {
		s.relay.FromPppd(fsm.Packet{Code: fsm.TerminateRequest, Data: []byte(explain.TerminateMessages[c.Reason])})
	}
	s.phase = control.PhaseTerminate
}
