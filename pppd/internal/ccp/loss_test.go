package ccp

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

const packetGap, oneWay = 25 * time.Millisecond, 300 * time.Millisecond

type inTransit struct {
	at       time.Time
	protocol hdlc.Protocol
	info     []byte
}

// pair is a sender and a receiver, on a line that loses frames.
type pair struct {
	now    time.Time
	ends   [2]*Protocol
	lines  [2][]inTransit // towards each end
	loss   float64
	random *rand.Rand
	// accept, if set, stands before the receiver, to give it another's habits.
	accept func(inTransit) bool

	delivered, octets int
}

func newPair() *pair {
	p := &pair{now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(1, 1))}
	log, _ := test.NewNullLogger()
	for i := range p.ends {
		p.ends[i] = New(Config{
			Receive: MaxWindow, Send: MaxWindow, MRU: 1500, Limits: fsm.Limits{Restart: 3 * time.Second, MaxConfigure: 10, MaxFailure: 10},
			Transmit:  func(packet fsm.Packet) time.Duration { p.send(1-i, Control, packet.Append(nil)); return 0 },
			RoundTrip: func() time.Duration { return 2 * oneWay }, Opened: func(int, int) {}, Log: log,
		})
		p.ends[i].Open(p.now)
		p.ends[i].Up(p.now)
	}
	for range 100 {
		p.step()
	}
	return p
}

func (p *pair) send(to int, protocol hdlc.Protocol, info []byte) {
	if p.random.Float64() >= p.loss {
		p.lines[to] = append(p.lines[to], inTransit{p.now.Add(oneWay), protocol, bytes.Clone(info)})
	}
}

func (p *pair) step() {
	p.now = p.now.Add(packetGap)
	for i, end := range p.ends {
		end.Tick(p.now)
		for len(p.lines[i]) > 0 && !p.lines[i][0].at.After(p.now) {
			f := p.lines[i][0]
			p.lines[i] = p.lines[i][1:]
			packet, _ := fsm.ParsePacket(f.info)
			switch {
			case i == 1 && p.accept != nil && !p.accept(f):
			case f.protocol == Control:
				end.Receive(p.now, packet)
			default:
				if _, _, ok := end.Expand(p.now, f.protocol, f.info); ok {
					p.delivered++
				}
			}
		}
	}
}

// run sends datagrams of 600 octets of text, and returns the share that was lost.
func (p *pair) run(count int, beforeEach func()) (lost float64) {
	p.loss = 0.03
	for n := range count {
		beforeEach()
		protocol, info, _ := p.ends[0].Compress(p.now, hdlc.IPv4, fmt.Appendf(nil, "E%020d%s", n, bytes.Repeat([]byte("meter reading "), 40)))
		p.octets += len(info)
		p.send(1, protocol, info)
		p.step()
	}
	for range 100 {
		p.step()
	}
	return 1 - float64(p.delivered)/float64(count)
}

func TestLossIsNotMultiplied(t *testing.T) {
	const count = 10000
	// Linux resets on any Reset-Ack, but takes no packet that is out of sequence.
	inSequence := func(p *pair, f inTransit) bool {
		receiver := p.ends[1]
		if f.protocol == Datagram && startsHistory(f.info) && (receiver.inflater.seq != 0 || !receiver.askAgain.IsZero()) {
			f.info[0] = 0xff
		}
		return true
	}
	for name, c := range map[string]struct {
		accept     func(*pair, inTransit) bool
		compressed bool
	}{
		"our own kind": {func(*pair, inTransit) bool { return true }, true},
		"like Linux":   {inSequence, true},
		"deaf to a Reset-Ack that it did not ask for": {func(p *pair, f inTransit) bool {
			unasked := f.protocol == Control && fsm.Code(f.info[0]) == resetAck && p.ends[1].askAgain.IsZero()
			return inSequence(p, f) && !unasked
		}, false},
	} {
		p := newPair()
		p.accept = func(f inTransit) bool { return c.accept(p, f) }
		lost := p.run(count, func() { p.ends[1].receiving = receivePolicy{} }) // as another's receiver has none
		if lost > 2*p.loss || c.compressed && p.octets > count*100 {
			t.Errorf("%s: %.1f%% were lost, of %d octets", name, 100*lost, p.octets)
		}
	}
}

func TestAPeerThatKeepsItsHistoryIsAskedNotToCompress(t *testing.T) {
	p := newPair()
	if lost := p.run(10000, func() { p.ends[0].sending.credit = mostCredit }); lost > 2*p.loss || p.ends[0].deflater != nil {
		t.Errorf("%.1f%% were lost", 100*lost)
	}
	p.now = p.now.Add(offFor)
	p.ends[1].Expand(p.now, hdlc.IPv4, []byte("E"))
	p.loss = 0
	for range 200 {
		p.step()
	}
	if p.ends[0].deflater == nil {
		t.Error("compression did not come back")
	}
}

// A burst may take the start of a new history, so that a later packet has the very
// sequence number that the receiver expects.
func TestABurstAtTheStartOfAHistoryDeliversNoWrongOctets(t *testing.T) {
	for expected := 1; expected < 10; expected++ {
		p := newPair()
		sender, receiver := p.ends[0], p.ends[1]
		pass := func(text string, arrives bool) {
			want := append([]byte("E"), bytes.Repeat([]byte(text), 40)...)
			protocol, info, _ := sender.Compress(p.now, hdlc.IPv4, want) // its Reset-Acks never arrive
			if !arrives {
				return
			}
			if _, got, ok := receiver.Expand(p.now, protocol, info); ok && !bytes.Equal(got, want) {
				t.Errorf("after %d packets, %q came out as %q", expected, text, got)
			}
		}
		sender.sending.credit = -mostDebt
		pass("the old history ", true)
		for range expected - 1 {
			pass("x", true) // too small to be compressed alone
		}
		sender.sending.credit = mostCredit
		for n := range expected + 2*apartPackets {
			pass("the new reading ", n >= expected)
		}
	}
}
