package pppd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/queue"
	"pppq/pppd/internal/shim"
)

// NewShim returns a Link that measures a line for a stock pppd, which speaks
// on the other stream and does all the negotiating. The Link adds
// Link-Quality-Reports to what the two ends agree, and passes everything else.
//
// Of cfg it uses LCP's LQRPeriod, NoLQR and Escape, and Echo, Quality,
// LineRate, Log, OnRecord and OnFrame. Run closes both streams.
func NewShim(line, pppd io.ReadWriteCloser, cfg Config) (*Link, error) {
	switch q := cfg.Quality; {
	case q.Action != ActionLog && q.Action != ActionHangup:
		return nil, fmt.Errorf("the shim cannot %s, as the interface and its routes are pppd's; use log with a hook, or hangup", q.Action)
	case q.Ping.IsValid():
		return nil, errors.New("the shim cannot ping, as packets of its own would upset pppd's compression; ping from a script instead")
	}
	cfg.LCP.MRU, cfg.MTU, cfg.Protocols = maxMRU, 0, nil
	cfg.IPCP.Disabled = true // pppd gets the address, so our lack of one explains nothing
	l, err := NewLink(line, NewInterface(nil), cfg)
	if err != nil {
		return nil, err
	}
	m := l.manager
	s := &shimmed{manager: m, pppd: pppd, decoder: hdlc.NewDecoder(maxMRU), encoder: hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM})}
	s.decoder.ACCM = 0
	s.relay = shim.NewRelay(s, cfg.LCP.LQRPeriod, cfg.LCP.NoLQR)
	l.shim, m.owner, m.mux.Admit, m.tx.Compress = s, s, s.admit, nil
	return l, nil
}

const (
	// pppdBacklog is how much may wait for pppd before the line has to.
	pppdBacklog = 64 << 10
	// patience is the longest that an Echo-Reply, or a write to the line, may take.
	patience = time.Minute
	// linger lets the last frames out before a shim ends.
	linger = 250 * time.Millisecond
)

// shimmed is the owner of a link whose LCP is pppd's.
type shimmed struct {
	*manager
	pppd  io.ReadWriteCloser
	relay *shim.Relay

	lineGate, pppdGate shim.Gate
	decoder            *hdlc.Decoder // of what pppd sends
	encoder            *hdlc.Encoder // for pppd

	unread []byte // from pppd
	text   []byte // for the line
	toPppd []byte

	passing       bool           // the frame being sent is pppd's
	echoes        [256]time.Time // when pppd sent each Identifier that is unanswered
	local, remote netip.Addr
	endAt         time.Time
}

// ToPeer, ToPppd, Up and Down are the Relay's shim.Layer.
func (s *shimmed) ToPeer(p fsm.Packet) { s.send(hdlc.LCP, p) }

func (s *shimmed) ToPppd(p fsm.Packet) {
	s.packet = p.Append(s.packet[:0])
	s.toPppd = s.encoder.Append(s.toPppd, hdlc.LCP, s.packet)
}

func (s *shimmed) Up(ours, theirs lcp.Options) {
	s.phase = control.PhaseNetwork
	s.opened(ours, theirs)
}

func (s *shimmed) Down() {
	s.phase, s.local, s.remote = control.PhaseEstablish, netip.Addr{}, netip.Addr{}
	s.closed()
}

func (s *shimmed) start() {} // pppd speaks first

func (s *shimmed) unframed() (text []byte) {
	s.pump()
	text, s.text = s.text, s.text[:0]
	return text
}

func (s *shimmed) relayed() (was bool) {
	was, s.passing = s.passing, false
	s.pump()
	return was
}

// pump takes pppd's next frame once the last has gone. pppd has already
// compressed them, so none may be dropped or overtake another: it waits instead.
func (s *shimmed) pump() {
	for len(s.unread) > 0 && len(s.text) == 0 && s.mux.Empty() {
		piece, framed, rest := s.pppdGate.Next(s.unread, s.relay.Open())
		if s.unread = rest; !framed {
			s.text = append(s.text, piece...)
		} else if f, _, ok := s.decoder.Next(piece); ok && f.Kind == hdlc.Good {
			s.fromPppd(f)
		}
	}
}

func (s *shimmed) fromPppd(f hdlc.Frame) {
	p, err := fsm.ParsePacket(f.Info)
	switch {
	case err != nil:
	case f.Protocol == hdlc.LCP && p.Code <= fsm.CodeReject:
		s.relay.FromPppd(p)
		return
	case f.Protocol == hdlc.LCP && p.Code == lcp.EchoRequest:
		s.echoes[p.ID] = s.now
	case f.Protocol == hdlc.IPCP:
		noteAddress(p, &s.remote)
	}
	s.iface.queue.Push(s.now, uint16(f.Protocol), f.Info)
}

func (s *shimmed) admit(p queue.Packet) (hdlc.Protocol, bool) {
	s.passing = true
	return hdlc.Protocol(p.Protocol), true
}

// amend puts what we know of pppd in place of our own idle protocols.
func (s *shimmed) amend(st *control.Status) {
	st.DecompressionDrops = nil
	if s.local.IsValid() && s.remote.IsValid() {
		st.Local, st.Remote = new(s.local), new(s.remote)
	}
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

func (s *shimmed) fromLine(p []byte) {
	for len(p) > 0 {
		piece, framed, rest := s.lineGate.Next(p, s.relay.Open())
		if p = rest; framed {
			s.rx.Receive(piece, s.fromPeer)
		} else {
			s.toPppd = append(s.toPppd, piece...)
		}
	}
}

// damaged stands for any bad frame. VJ must hear of those (RFC 1144 §4.1).
var damaged = []byte{0x7e, 0xff, 0x7d, 0x23, 0xff, 0xff, 0xff, 0xff, 0x7e}

func (s *shimmed) fromPeer(f hdlc.Frame) {
	s.observe(f, false)
	switch {
	case f.Kind != hdlc.Good:
		s.toPppd = append(s.toPppd, damaged...)
	case !s.consume(f):
		s.toPppd = s.encoder.Append(s.toPppd, f.Protocol, f.Info)
	}
}

// consume deals with a frame that pppd must not see as it is.
func (s *shimmed) consume(f hdlc.Frame) bool {
	meter := s.watch.meter
	if f.Protocol == hdlc.LQR && s.mux.Reports != nil {
		s.receiveReport(f.Info)
		return true
	}
	if isData(f) && meter != nil {
		meter.Traffic(s.now)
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
	case p.Code == lcp.EchoReply:
		// If both have used an Identifier, pppd gets the first reply. Our round trip
		// may then seem too long, but never too short.
		if s.now.Sub(s.echoes[p.ID]) < patience {
			s.echoes[p.ID] = time.Time{}
			return false
		}
		if meter != nil {
			s.echoReplied(p.ID)
		}
	case p.Code == lcp.ProtocolReject && len(p.Data) >= 2 && hdlc.Protocol(binary.BigEndian.Uint16(p.Data)) == hdlc.LQR:
		if meter != nil {
			s.reportsRejected()
		}
	default:
		return false
	}
	return true
}

// tick ends the link when its time has come. While the line takes nothing,
// pppd's frames stay unread, and we would never learn that it has gone.
func (s *shimmed) tick() {
	if len(s.unread) > 0 && s.flight.Stuck(s.now.Add(-patience)) {
		s.hangUp(&Cause{Reason: ReasonHangup, Text: "The line has taken nothing for a minute", Advice: "check CTS and the flow control"})
	}
	s.done = !s.endAt.IsZero() && !s.now.Before(s.endAt)
}

func (s *shimmed) deadline() time.Time { return s.endAt }

// abandon waits too, as pppd has yet to read the peer's last words.
func (s *shimmed) abandon() { s.terminate("") }

// terminate tells the peer, if pppd has not, and ends the link once that has left.
func (s *shimmed) terminate(farewell string) {
	if !s.endAt.IsZero() {
		return
	}
	s.endAt = s.now.Add(linger + s.flight.Wait(s.now))
	if s.relay.Open() {
		s.relay.FromPppd(fsm.Packet{Code: fsm.TerminateRequest, Data: []byte(farewell)})
	}
	s.phase = control.PhaseTerminate
}
