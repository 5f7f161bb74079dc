package quality

import (
	"net/netip"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/wire"
)

// pingGrace allows for a radio that must first wake up.
const pingGrace = 2 * time.Second

// pingState is the ICMP echoes to a host beyond the peer. They are billed, so
// they carry no data and are never padded.
type pingState struct {
	marks   inflight.Tracker[int]
	local   netip.Addr // valid while IPv4 is up
	id, seq uint16

	sent         int // in this period
	lastAt, next time.Time
}

func (m *Meter) initPings() {
	if m.cfg.Ping.IsValid() {
		flight := inflight.NewLine(m.cfg.Baud, m.cfg.FullSize+hdlc.Overhead, pingGrace)
		m.pings.marks = inflight.Tracker[int]{Line: flight, Unordered: true, Lost: m.pingLost}
		m.pings.id = uint16(m.cfg.wire.Ours.Magic)
	}
}

// SetLocal gives our IPv4 address, or the zero Addr while there is none.
func (m *Meter) SetLocal(a netip.Addr) {
	m.pings.local = a
	m.pings.marks.Forget()
}

func (m *Meter) tickPings(now time.Time) {
	p := &m.pings
	if p.next = m.pingAt(); p.next.IsZero() || now.Before(p.next) {
		return
	}
	p.seq++
	p.sent, p.lastAt = p.sent+1, now
	m.cfg.pinger.SendPing(now, icmpEchoRequest(p.local, m.cfg.Ping, p.id, p.seq), wire.Label{Purpose: wire.Ping, ID: uint32(p.seq)})
	p.next = m.pingAt()
}

// pingAt is when the next ping is due, or zero.
func (m *Meter) pingAt() time.Time {
	p, period := &m.pings, m.end.Sub(m.start)
	if !m.cfg.Ping.IsValid() || !p.local.IsValid() || p.marks.Full() {
		return time.Time{}
	}
	missed, _ := p.marks.Missed()
	wanted, sample := m.plan.pingDoubt > 0, &m.beyond.all
	if m.bad {
		wanted = m.plan.pause == 0 && int(sample.sent)+p.marks.Waiting() < sampleSize && !sample.exceeds(m.beyond.limit, 0)
	}
	switch {
	case wanted && p.sent < topUp && missed < 4: // more would tell no more of a dead path
		return instant.Later(m.start, p.lastAt.Add(period/topUpSlots))
	case m.cfg.KeepAliveOnly && missed == 0:
		return instant.Later(m.start, p.lastAt.Add(m.cfg.KeepAlive))
	case p.sent == 0:
		return m.start
	}
	return time.Time{}
}

// PingReply takes an IPv4 packet from the peer, and reports whether it answers
// one of our pings.
func (m *Meter) PingReply(now time.Time, packet []byte) bool {
	p := &m.pings
	if p.marks.Line == nil {
		return false
	}
	e, ok := parseICMPEcho(packet, icmpReply)
	if !ok || e.id != p.id || e.from != m.cfg.Ping {
		return false
	}
	if mark, ok := p.marks.Answer(now, uint32(e.seq)); ok {
		m.beyond.all.addOne(false)
		m.tally(func(f *Figures) { answered(&f.Pings, now.Sub(mark.Sent), true) })
	}
	return true
}

func (m *Meter) pingLost(mark inflight.Request[int]) {
	m.tally(func(f *Figures) { f.Pings.Sent++; f.Pings.Lost++ })
	if !mark.Charged {
		m.beyond.all.addOne(true)
		m.plan.pingDoubt = max(m.plan.pingDoubt, 1)
	}
}
