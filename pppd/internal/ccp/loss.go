package ccp

import (
	"time"

	"pppq/hdlc"
)

// This file keeps Deflate from multiplying loss.
//
// Packets share one history, so when the line loses one, the peer must drop all that
// follow until its Reset-Request has been answered: a round trip's worth. We allow
// that to cost one packet in packetsPerDrop. Each packet sent earns a credit, and each
// that the peer had to drop costs packetsPerDrop of them. While in debt, we compress
// each packet alone, behind a Reset-Ack of its own, so that no packet needs another.
//
// TCP repeats what is dropped, and gains more by a shared history than it loses. So
// while nearly all packets are TCP, each earns tcpCredit, which allows one drop in 20.
const (
	packetsPerDrop = 200
	tcpCredit      = 10
	// Nearly all are TCP if there are packetsPerDatagram packets to each datagram,
	// over the last datagramMemory or so.
	packetsPerDatagram, datagramMemory = 10, 100
	// mostCredit lets a line that is nearly always clean keep its history. mostDebt
	// bounds how long a mended line goes without one.
	mostCredit, mostDebt = 1000, 20000
	// leastSaving is the octets that a packet compressed alone must save, to pay for
	// its Reset-Acks several times over.
	leastSaving = 64
	// A history that the peer did not ask for starts with apartPackets that refer to no
	// other. If a burst takes its Reset-Acks and first packets, the next may have the
	// very sequence number that the peer expects, and must not expand to wrong octets.
	apartPackets = 16

	// Some peers ignore a Reset-Ack that they did not ask for, and so drop every second
	// packet that was compressed alone. After mostStrikes such drops, less one for each
	// packetsPerStrike packets, we send plain packets while in debt.
	mostStrikes, packetsPerStrike = 3, 16
)

// isDatagram reports whether a packet is IP, but not TCP. What VJ has compressed is TCP.
func isDatagram(protocol hdlc.Protocol, packet []byte) bool {
	const tcp, ipv4Protocol, ipv6NextHeader = 6, 9, 6
	return len(packet) > ipv4Protocol && (protocol == hdlc.IPv4 && packet[ipv4Protocol] != tcp || protocol == hdlc.IPv6 && packet[ipv6NextHeader] != tcp)
}

// A mode is how a packet is compressed.
type mode uint8

const (
	withHistory mode = iota
	alone
	notAtAll
)

// sendPolicy chooses the mode in which to compress our packets.
type sendPolicy struct {
	credit int
	// datagrams rises by packetsPerDatagram for each datagram, and falls by one for
	// each packet.
	datagrams int
	mode      mode
	since     time.Time // the mode last changed
	apart     int       // how many more packets must refer to no other
	// sentAt is when the latest compressed packets were sent, and sent how many have
	// been since the last reset.
	sentAt  [256]time.Time
	sent    int
	strikes int // in packets: packetsPerStrike for each
	// strictPeer means that the peer takes only the Reset-Acks that it asked for.
	strictPeer bool
}

// next returns the mode for the next packet, and whether it must start a history.
func (s *sendPolicy) next(now time.Time, datagram bool) (_ mode, fresh bool) {
	s.datagrams = max(0, s.datagrams-1)
	if datagram {
		s.datagrams = min(s.datagrams+packetsPerDatagram, 2*datagramMemory)
	}
	earned := 1
	if !datagram && s.datagrams < datagramMemory {
		earned = tcpCredit
	}
	s.credit = min(s.credit+earned, mostCredit)
	was := s.mode
	switch {
	case s.credit >= 0:
		s.mode = withHistory
	case s.strictPeer:
		s.mode = notAtAll
	default:
		s.mode = alone
	}
	if s.mode != was {
		s.since, s.apart = now, apartPackets
	}
	return s.mode, s.mode == alone || s.mode != was
}

// standsApart reports whether the next packet of a history must refer to no other.
func (s *sendPolicy) standsApart() bool {
	s.apart = max(0, s.apart-1)
	return s.apart > 0
}

func (s *sendPolicy) noteCompressed(now time.Time) {
	s.strikes = max(0, s.strikes-1)
	if s.mode == withHistory {
		s.sentAt[s.sent%len(s.sentAt)] = now
		s.sent++
	}
}

func (s *sendPolicy) noteReset() { s.sent = 0 }

// noteResetRequest returns how many packets the peer is likely to have dropped: the
// one that showed it the gap, and those that have been sent since.
func (s *sendPolicy) noteResetRequest(now time.Time, roundTrip time.Duration) (dropped uint64) {
	settled := now.Sub(s.since) > 2*(roundTrip+resetWait)
	if s.mode == alone && settled {
		s.strikes += packetsPerStrike
		s.strictPeer = s.strikes > (mostStrikes-1)*packetsPerStrike
		return 1
	}
	for _, at := range s.sentAt[:min(s.sent, len(s.sentAt))] {
		if now.Sub(at) <= roundTrip {
			dropped++
		}
	}
	dropped = min(dropped+1, uint64(s.sent))
	// A strict peer asks once whenever the history starts again. That is no sign of loss.
	if settled || !s.strictPeer {
		s.credit = max(s.credit-packetsPerDrop*int(dropped), -mostDebt)
	}
	return dropped
}

// Another implementation keeps its history whatever that costs. TCP can bear that, but
// datagrams are simply gone. So if most packets are datagrams, and within watchSpan
// packets we have dropped leastDropped, and more than the line lost, we ask the peer
// not to compress for offFor.
const (
	watchSpan    = 1000
	leastDropped = 20
	leastGaps    = 4 // more than a peer of our own kind lets happen
	offFor       = time.Hour
)

// receivePolicy watches what the peer's compression costs.
type receivePolicy struct {
	expanded, datagrams int
	gaps, dropped       int
	offUntil            time.Time
}

// noteExpanded takes each packet that is passed on, compressed or not.
func (r *receivePolicy) noteExpanded(protocol hdlc.Protocol, packet []byte) {
	r.expanded++
	if isDatagram(protocol, packet) {
		r.datagrams++
	}
	if r.expanded == watchSpan {
		*r = receivePolicy{offUntil: r.offUntil}
	}
}

// noteDropped reports whether it is time to do without.
func (r *receivePolicy) noteDropped(now time.Time) bool {
	r.dropped++
	if r.gaps < leastGaps || r.dropped < leastDropped || r.dropped <= r.gaps || 2*r.datagrams <= r.expanded {
		return false
	}
	*r = receivePolicy{offUntil: now.Add(offFor)}
	return true
}
