package repair

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
)

// end is one end of a link with nothing but repair on it. It checks every packet
// that it delivers against what the peer offered.
type end struct {
	t       testing.TB
	control *Control
	peer    *end
	baud    int

	waiting   [][]byte // control packets
	flows     [flowCount]flow
	turn      int // the flow that NextBulk last served
	scratch   []byte
	delivered func(now time.Time, flow, length int)
}

const flowCount = 4

// flow is numbered packets, whose contents follow from the flow, number and length.
type flow struct {
	lengths       []int // of those that wait
	endless       int   // a length that is always waiting, or zero
	sent          uint32
	arrived, last uint32 // at the peer: how many, and the number of the last
}

const minTestPacket = 5

func appendPacket(b []byte, flow int, number uint32, length int) []byte {
	b = binary.BigEndian.AppendUint32(append(b, byte(flow)), number)
	state := uint64(number)<<20 | uint64(length)<<4 | uint64(flow)
	for i := minTestPacket; i < length; i++ {
		state = state*6364136223846793005 + 1442695040888963407
		if i < 52 && i%6 != 0 { // like a header, of which a few octets change
			b = append(b, byte(i+flow))
		} else {
			b = append(b, byte(state>>56))
		}
	}
	return b
}

var testLimits = fsm.Limits{Restart: 300 * time.Millisecond, MaxTerminate: 2, MaxConfigure: 1000, MaxFailure: 5}

func newEnds(t testing.TB, seed uint64, baud int, halfDuplex bool) (a, b *end) {
	a, b = &end{t: t, baud: baud}, &end{t: t, baud: baud}
	a.peer, b.peer = b, a
	a.boot(rand.New(rand.NewPCG(seed, 1)), true, halfDuplex)
	b.boot(rand.New(rand.NewPCG(seed, 2)), false, halfDuplex)
	return a, b
}

// boot gives the end a new Control, as a restart would.
func (e *end) boot(random *rand.Rand, ask, halfDuplex bool) {
	cfg := Config{Limits: testLimits, Ask: ask, Random: random, Upper: e, Changed: func() {}}
	cfg.Transmit = func(p fsm.Packet) time.Duration {
		e.waiting = append(e.waiting, p.Append(nil))
		return lineTime(100, float64(max(e.baud, 1200))/10)
	}
	if halfDuplex {
		cfg.Medium = NewMedium(e.baud, random)
	}
	e.control, e.waiting = New(cfg), nil
}

func (e *end) start(now time.Time) {
	e.control.Start(now, Line{MRU: 1500, PeerMRU: 1500, Baud: e.baud})
}

func (e *end) offer(flow, length int) { e.flows[flow].lengths = append(e.flows[flow].lengths, length) }

func (e *end) take(i int) (Packet, bool) {
	f := &e.flows[i]
	length := f.endless
	if len(f.lengths) > 0 {
		length, f.lengths = f.lengths[0], f.lengths[1:]
	}
	if length == 0 {
		return Packet{}, false
	}
	f.sent++
	e.scratch = appendPacket(e.scratch[:0], i, f.sent, length)
	return Packet{Protocol: hdlc.IPv4, Info: e.scratch, Flow: uint64(i)}, true
}

func (e *end) NextBulk(time.Time) (Packet, bool) {
	for range flowCount {
		e.turn = (e.turn + 1) % flowCount
		if p, ok := e.take(e.turn); ok {
			return p, true
		}
	}
	return Packet{}, false
}

func (e *end) NextUrgent(_ time.Time, limit int, barred func(uint64) bool) (Packet, bool) {
	for i := range e.flows {
		if waiting := e.flows[i].lengths; len(waiting) > 0 && waiting[0] <= limit && !barred(uint64(i)) {
			return e.take(i)
		}
	}
	return Packet{}, false
}

func (e *end) Deliver(now time.Time, _ Class, protocol hdlc.Protocol, info []byte) {
	if protocol != hdlc.IPv4 || len(info) < minTestPacket || info[0] >= flowCount {
		e.t.Fatalf("delivered a packet that was never sent: %04x % x", protocol, info)
	}
	i, number := int(info[0]), binary.BigEndian.Uint32(info[1:])
	f := &e.peer.flows[i]
	e.scratch = appendPacket(e.scratch[:0], i, number, len(info))
	if !bytes.Equal(info, e.scratch) || number > f.sent {
		e.t.Fatalf("packet %d of flow %d was delivered damaged", number, i)
	}
	if number <= f.last {
		e.t.Fatalf("packet %d of flow %d was delivered after packet %d", number, i, f.last)
	}
	f.last = number
	f.arrived++
	if e.delivered != nil {
		e.delivered(now, i, len(info))
	}
}

func (e *end) Lost(Class) {}

func (e *end) tick(now time.Time) {
	e.control.Tick(now)
	if e.control.Link != nil {
		e.control.Link.Tick(now)
	}
}

// next returns the next frame to send, and else when to ask again.
func (e *end) next(now time.Time) (f hdlc.Frame, again time.Time, ok bool) {
	link, medium := e.control.Link, e.control.Medium
	switch {
	case medium != nil && !medium.Clear(now):
		return f, medium.ClearAt(), false
	case len(e.waiting) > 0:
		f.Protocol, f.Info, e.waiting = ControlProtocol, e.waiting[0], e.waiting[1:]
	case link == nil:
		return f, again, false
	default:
		f.Protocol = DataProtocol
		if f.Info, ok = link.Next(now); !ok {
			return f, link.SendAt(), false
		}
	}
	f.Wire = len(f.Info) + framingLen
	if link != nil {
		link.Sent(now, len(f.Info))
	}
	if medium != nil {
		medium.Sent(now, f)
	}
	return f, again, true
}

// work sends all that may be sent, and returns when it is next needed.
func (e *end) work(now time.Time, send func(hdlc.Frame)) time.Time {
	e.tick(now)
	for {
		f, again, ok := e.next(now)
		if ok {
			send(f)
			continue
		}
		again = instant.Earliest(again, e.control.Deadline())
		if e.control.Link != nil {
			again = instant.Earliest(again, e.control.Link.Deadline())
		}
		if instant.Due(now, again) {
			e.t.Fatalf("the deadline is %v in the past, so the loop would spin", now.Sub(again))
		}
		return again
	}
}

func (e *end) receive(now time.Time, f hdlc.Frame) {
	if medium := e.control.Medium; medium != nil && medium.Echo(now, f) || f.Kind != hdlc.Good {
		return
	}
	if f.Protocol == DataProtocol {
		e.control.ReceiveData(now, f.Info)
	} else if p, err := fsm.ParsePacket(f.Info); err == nil {
		e.control.ReceiveControl(now, p)
	}
}
