package repair

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"pppq/lcp/fsm"
)

// oui follows the header of each control packet (RFC 3772 §2). It has the locally
// administered bit set, so it is no registered vendor's.
var oui = []byte{0x72, 0x70, 0x71}

// The Configuration Options. Each describes what its sender will send.
const (
	optVersion    = 1
	optStream     = 2
	optHalfDuplex = 3

	version   = 1
	streamLen = 6
)

// reminderWait is the least time between two Terminate-Acks to a peer that believes
// repair to be open.
const reminderWait = time.Second

// ErrVersion means that the peer speaks no version of repair that we do.
var ErrVersion = errors.New("the peer has another version of repair")

// Config is what repair needs of its link.
type Config struct {
	Limits fsm.Limits
	// Ask makes us speak first. Otherwise we only answer a peer that asks.
	Ask bool
	// Medium is nil unless we were told that the line is half duplex.
	Medium *Medium
	Random *rand.Rand
	Upper  Upper
	// Transmit queues a packet of ControlProtocol, as fsm.Layer's Send does.
	Transmit func(fsm.Packet) time.Duration
	// Changed is told when repair has opened, has closed, or has been given up.
	Changed func()
}

// Control is the control protocol that agrees on repair.
type Control struct {
	*fsm.Machine
	// Link is nil unless the protocol is open.
	Link *Link
	// Medium is nil unless one of the ends knows the line to be half duplex.
	Medium *Medium

	cfg        Config
	line       Line
	options    options
	now        time.Time
	remindedAt time.Time
	data       []byte
}

// New returns the protocol in the Initial state.
func New(cfg Config) *Control {
	c := &Control{cfg: cfg, Medium: cfg.Medium}
	c.options = options{random: cfg.Random, halfDuplex: cfg.Medium != nil}
	c.Machine = fsm.New(fsm.Config{Options: &c.options, Layer: layer{c}, Limits: cfg.Limits, Silent: !cfg.Ask})
	return c
}

// Start begins to negotiate, or to listen, as the Network phase begins.
func (c *Control) Start(now time.Time, line Line) {
	c.now, c.line = now, line
	c.options.ours.BlockLen = blockLenFor(line.PeerMRU)
	c.Hurry(now, max(c.ExchangeTime(line.Baud), line.LeastWait))
	c.Open(now)
	c.Up(now)
}

// ExchangeTime is how long a request and its answer should take at a port's speed, with
// their waits for a half-duplex line.
func (c *Control) ExchangeTime(baud int) time.Duration {
	// LCP's, with every control character escaped, and each behind another as long.
	const exchangeOctets = 240
	t := lineTime(exchangeOctets, portRate(baud))
	if c.Medium != nil {
		t += 2 * backoffSlots * c.Medium.slot()
	}
	return t
}

// Unwrap returns a control packet without its OUI, or false if it is another vendor's.
func Unwrap(p fsm.Packet) (_ fsm.Packet, ok bool) {
	p.Data, ok = bytes.CutPrefix(p.Data, oui)
	return p, ok
}

// ReceiveControl takes a packet of ControlProtocol. It reports false if the packet
// is another vendor's, which calls for a Protocol-Reject.
func (c *Control) ReceiveControl(now time.Time, p fsm.Packet) bool {
	p, ok := Unwrap(p)
	if ok {
		c.now = now
		c.Receive(now, p)
	}
	return ok
}

// ReceiveData takes a frame of DataProtocol.
func (c *Control) ReceiveData(now time.Time, info []byte) {
	if c.Link != nil {
		c.Link.Receive(now, info)
		return
	}
	// We gave up, as the peer's Configure-Acks were lost, but it has ours and is open.
	// A Terminate-Ack makes it negotiate again (RFC 1661 §4.1).
	if c.State() == fsm.Stopped && now.Sub(c.remindedAt) >= reminderWait {
		c.remindedAt = now
		layer{c}.Send(fsm.Packet{Code: fsm.TerminateAck, ID: c.NextID()})
	}
}

type layer struct{ *Control }

func (l layer) Send(p fsm.Packet) time.Duration {
	l.data = append(append(l.data[:0], oui...), p.Data...)
	p.Data = l.data
	return l.cfg.Transmit(p)
}

func (l layer) Up() {
	o := &l.options
	l.Link = newLink(l.now, o.ours, o.theirs, l.line, l.cfg.Upper)
	if o.halfDuplex || o.peerHalfDuplex {
		if l.Medium == nil {
			l.Medium = NewMedium(l.line.Baud, l.cfg.Random)
		}
		l.Link.turns = newTurns(l.now, l.Medium, &l.Link.noise, o.ours.First > o.theirs.First)
		l.Medium.turns = l.Link.turns
	}
	l.cfg.Changed()
}

func (l layer) Down() {
	if l.Medium != nil {
		l.Medium.turns = nil
	}
	l.Link, l.Medium = nil, l.cfg.Medium
	l.cfg.Upper.Lost(Bulk)
	l.cfg.Changed()
}

func (l layer) Finished() { l.cfg.Changed() }

// options is repair's fsm.Options.
type options struct {
	random                     *rand.Rand
	ours, theirs               Stream
	halfDuplex, peerHalfDuplex bool
}

func (s Stream) option() fsm.Option {
	data := binary.BigEndian.AppendUint32(nil, s.First)
	return fsm.Option{Type: optStream, Data: binary.BigEndian.AppendUint16(data, uint16(s.BlockLen))}
}

// streamOf reads a Stream option, and reports false if opt is not a valid one.
func streamOf(opt fsm.Option) (s Stream, ok bool) {
	if opt.Type != optStream || len(opt.Data) != streamLen {
		return s, false
	}
	s = Stream{binary.BigEndian.Uint32(opt.Data), int(binary.BigEndian.Uint16(opt.Data[4:]))}
	return s, s.BlockLen > 0 && s.BlockLen%8 == 0
}

// DescribeOption puts a Configuration Option into words, or returns "".
func DescribeOption(opt fsm.Option) string {
	switch stream, isStream := streamOf(opt); {
	case opt.Type == optVersion && len(opt.Data) == 1:
		return fmt.Sprint("version ", opt.Data[0])
	case isStream:
		return fmt.Sprintf("first %#x block %d", stream.First, stream.BlockLen)
	case opt.Type == optHalfDuplex && len(opt.Data) == 0:
		return "half-duplex"
	}
	return ""
}

func versionOption() fsm.Option { return fsm.Option{Type: optVersion, Data: []byte{version}} }

func (o *options) Reset() { o.ours.First = o.random.Uint32() }

func (o *options) Request() []fsm.Option {
	request := []fsm.Option{versionOption(), o.ours.option()}
	if o.halfDuplex {
		request = append(request, fsm.Option{Type: optHalfDuplex})
	}
	return request
}

// Nak takes a hint of another Stream to mean that both ends chose the same First.
func (o *options) Nak(hints []fsm.Option) error {
	for _, hint := range hints {
		if hint.Type == optVersion && !bytes.Equal(hint.Data, versionOption().Data) {
			return ErrVersion
		}
		if hint.Type == optStream {
			o.Reset()
		}
	}
	return nil
}

// Reject ends the negotiation, as every option belongs to the first version.
func (o *options) Reject([]fsm.Option) error { return ErrVersion }

func (o *options) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	var hasVersion, hasStream bool
	for _, opt := range request {
		switch stream, isStream := streamOf(opt); {
		case opt.Type == optVersion && len(opt.Data) == 1:
			hasVersion = opt.Data[0] == version
		case isStream:
			hasStream = stream.First != o.ours.First
		case opt.Type != optHalfDuplex || len(opt.Data) > 0:
			reject = append(reject, opt)
		}
	}
	if !hasVersion {
		nak = append(nak, versionOption())
	}
	if !hasStream {
		nak = append(nak, Stream{o.random.Uint32(), o.ours.BlockLen}.option())
	}
	return nak, reject
}

func (o *options) Accept(request []fsm.Option) {
	o.theirs, o.peerHalfDuplex = Stream{BlockLen: o.ours.BlockLen}, false
	for _, opt := range request {
		if stream, ok := streamOf(opt); ok {
			o.theirs = stream
		}
		o.peerHalfDuplex = o.peerHalfDuplex || opt.Type == optHalfDuplex
	}
}
