package quality

import (
	"net/netip"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/wire"
)

const (
	// pingGrace allows for a radio that must first wake up.
	pingGrace = 2 * time.Second
	// staleAfter is the age at which a lost ping no longer bears on the verdict. A
	// loss is known only when the same host answers again, which can take long if
	// another host has taken its place.
	staleAfter = 30 * time.Second
)

// pinger is the source that draws on ICMP echoes to hosts beyond the peer. They
// are billed, so they carry no data and are never padded.
//
// The way is good if any host answers. So we keep to the host that answered last,
// try the others in turn while an answer is missing, and count a ping as lost only
// once its host has shown that it is alive.
type pinger struct {
	send  Pinger
	tally *tally
	line  *inflight.Line // the way to the hosts, which is longer than the line
	hosts []*pingHost

	current        int
	id, seq        uint16
	local4, local6 netip.Addr // valid while we can send from them
	now            time.Time  // of the reply in hand
}

type pingHost struct {
	address netip.Addr
	pending inflight.Tracker[struct{}]
}

// setHosts starts afresh with a list of hosts.
func (p *pinger) setHosts(addresses []netip.Addr, baud, frame int) {
	p.line, p.hosts, p.current = inflight.NewLine(baud, frame, pingGrace), nil, 0
	for _, a := range addresses {
		p.hosts = append(p.hosts, &pingHost{a, inflight.Tracker[struct{}]{Line: p.line, Unordered: true, Lost: p.lost}})
	}
}

// setSources gives our own addresses. Pings from an old one can no longer be answered.
func (p *pinger) setSources(local4, local6 netip.Addr) {
	for _, h := range p.hosts {
		if h.address.Is4() && local4 != p.local4 || h.address.Is6() && local6 != p.local6 {
			h.pending.Forget()
		}
	}
	p.local4, p.local6 = local4, local6
}

func (p *pinger) sourceFor(h *pingHost) netip.Addr {
	if h.address.Is4() {
		return p.local4
	}
	return p.local6
}

// next returns the index of the host to ping now, or false if there is none.
func (p *pinger) next() (int, bool) {
	first := p.current
	if missed, _ := p.missed(); missed > 0 {
		first++
	}
	for i := range p.hosts {
		at := (first + i) % len(p.hosts)
		if h := p.hosts[at]; p.sourceFor(h).IsValid() && !h.pending.Full() {
			return at, true
		}
	}
	return 0, false
}

// cost is the octets that a ping to a host and its reply are billed as.
func (p *pinger) cost(host int) int { return 2 * pingLen(p.hosts[host].address) }

func (p *pinger) ping(now time.Time, host int) {
	h := p.hosts[host]
	p.current = host
	p.seq++
	request := icmpEcho{from: p.sourceFor(h), to: h.address, id: p.id, seq: p.seq}.request()
	p.send.SendPing(now, request, wire.Label{Purpose: wire.Ping, ID: uint32(host)<<16 | uint32(p.seq)})
}

// sent takes every frame as it leaves, as all of them can delay a ping.
func (p *pinger) sent(now time.Time, f hdlc.Frame, label wire.Label) {
	if len(p.hosts) == 0 {
		return
	}
	p.line.Wrote(now, f.Wire)
	if host := int(label.ID >> 16); label.Purpose == wire.Ping && host < len(p.hosts) {
		p.hosts[host].pending.Sent(now, uint32(uint16(label.ID)), f.Wire, struct{}{})
	}
}

// receive takes an IP packet, and reports whether it answers one of our pings.
func (p *pinger) receive(now time.Time, packet []byte) bool {
	if len(p.hosts) == 0 {
		return false
	}
	e, ok := parseEchoReply(packet)
	if !ok || e.id != p.id {
		return false
	}
	for i, h := range p.hosts {
		if h.address != e.from {
			continue
		}
		p.now = now
		if r, ok := h.pending.Answer(now, uint32(e.seq)); ok {
			p.current = i
			p.tally.samples[pings].sent++
			p.tally.count(func(f *Figures) { addAnswer(&f.Pings, now.Sub(r.Sent), true) })
		}
		return true
	}
	return false
}

func (p *pinger) lost(r inflight.Request[struct{}]) {
	p.tally.count(func(f *Figures) { f.Pings.Sent++; f.Pings.Lost++ })
	if !r.Judged && (len(p.hosts) == 1 || p.now.Sub(r.Sent) < staleAfter) {
		p.tally.samples[pings].add(sample{sent: 1, lost: 1})
	}
}

func (p *pinger) tick(now time.Time) {
	p.now = now
	for _, h := range p.hosts {
		h.pending.Tick(now)
	}
}

// missed is the overdue pings since the last answer from any host.
func (p *pinger) missed() (n int, since time.Time) {
	for _, h := range p.hosts {
		more, first := h.pending.Missed()
		n, since = n+more, instant.Earliest(since, first)
	}
	return n, since
}

// allMissed reports whether every host that we can reach has an overdue ping.
func (p *pinger) allMissed() bool {
	for _, h := range p.hosts {
		if missed, _ := h.pending.Missed(); missed == 0 && p.sourceFor(h).IsValid() {
			return false
		}
	}
	return true
}

func (p *pinger) waiting() (n int) {
	for _, h := range p.hosts {
		n += h.pending.Waiting()
	}
	return n
}

// markJudged notes that a period has failed for the silence of all pending pings.
func (p *pinger) markJudged() {
	for _, h := range p.hosts {
		h.pending.MarkJudged()
	}
}

func (p *pinger) deadline() (t time.Time) {
	for _, h := range p.hosts {
		t = instant.Earliest(t, h.pending.Deadline())
	}
	return t
}
