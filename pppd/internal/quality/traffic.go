package quality

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"time"

	"pppq/hdlc"
	"pppq/internal/inet"
)

const (
	// A link still counts as in use for inUseFor after its last packet, and for at
	// least inUseFrames full frames, as on a slow line packets are far apart.
	inUseFor, inUseFrames = 30 * time.Second, 16
	// Sparse traffic keeps it in use for inUseGaps of its gaps, as the line may lose a
	// packet or two. A gap of over longestGap is a pause in the traffic.
	inUseGaps, longestGap = 4, time.Minute
	// sizeMemory is the periods with traffic for which a large packet sets the size
	// of the link's traffic: from once to twice this many.
	sizeMemory = 12
	// smallSegment is the TCP payload below which a repeat says nothing of large
	// frames. Keep-alives and window probes are repeats, too.
	smallSegment = 200
	// leastShortfall is how many octets a damaged frame must lack, or have too many,
	// for a bit error not to explain it.
	leastShortfall = 8
)

// traffic is the source that draws on the user's own packets. It learns how large
// they are and when they flow, and finds signs of loss that cost nothing to read.
type traffic struct {
	size *trafficSize

	lastAt     time.Time     // of a packet in either direction
	gap        time.Duration // between the last two
	receivedAt time.Time
	received   uint64 // packets
	// beyondAt is when a packet last came from beyond the peer, which proves the way.
	beyondAt time.Time

	trafficCounts
	before trafficCounts // of the last whole period

	segments [256]uint32 // hashes of recent outbound TCP segments
}

// trafficCounts cover one period.
type trafficCounts struct {
	inOctets, outOctets  int // of data, as it was on the line
	outPackets           int
	largeFrames          int // outbound, of at least half the traffic's size
	tcpSegments, repeats int // outbound, and not small
	// Of inbound frames: the octets of the damaged ones, and how many of those were,
	// and were not, as long as their IP header says.
	damagedOctets, rightLength, wrongLength int
}

// trafficSize is the largest data frame of late. It outlasts calls, so that a link
// which turned bad for its large packets cannot recover on small ones.
type trafficSize struct{ current, previous, periods int }

// octets is zero if the link has carried no data yet.
func (s *trafficSize) octets() int { return max(s.current, s.previous) }

func (t *traffic) inUse(now time.Time, frameTime time.Duration) bool {
	return !t.lastAt.IsZero() && now.Sub(t.lastAt) < max(inUseFor, inUseFrames*frameTime, inUseGaps*t.gap)
}

// notePacket takes a packet in either direction, of so many octets on the line.
func (t *traffic) notePacket(now time.Time, octets int) {
	t.gap = now.Sub(t.lastAt)
	if t.gap > longestGap {
		t.gap = 0
	}
	t.lastAt, t.size.current = now, max(t.size.current, octets)
}

// dataSent takes each data frame as it leaves.
func (t *traffic) dataSent(now time.Time, f hdlc.Frame) {
	t.notePacket(now, len(f.Info))
	t.outOctets += f.Wire
	t.outPackets++
	if 2*len(f.Info) >= t.size.octets() {
		t.largeFrames++
	}
}

// outbound takes each IP packet before compression. A TCP segment that has been
// this way before was lost, here or further on.
func (t *traffic) outbound(packet []byte) {
	const portsAndSequence, tcpHeader = 8, 20
	p, ok := parseIP(packet)
	if !ok || p.protocol != protocolTCP || len(p.payload) < tcpHeader+smallSegment {
		return
	}
	hash := crc32.ChecksumIEEE(p.payload[:portsAndSequence])
	slot := &t.segments[hash%uint32(len(t.segments))]
	t.tcpSegments++
	if *slot == hash {
		t.repeats++
	}
	*slot = hash
}

// inbound takes each packet from the peer, but for the answers to our pings.
// frameSize is its size on the line, and peer the peer's own IPv4 address.
func (t *traffic) inbound(now time.Time, packet []byte, frameSize int, peer netip.Addr) {
	t.notePacket(now, frameSize)
	t.receivedAt = now
	t.inOctets += frameSize
	t.received++
	// A modem itself sends ICMP errors when the network is gone.
	if p, ok := parseIP(packet); ok && !p.isICMP() && p.from != peer && p.from.IsGlobalUnicast() {
		t.beyondAt = now
	}
}

// damaged takes each frame that arrived damaged.
func (t *traffic) damaged(f hdlc.Frame) {
	const fcsLen = 2
	t.damagedOctets += len(f.Data)
	protocol, p, ok := hdlc.SplitHeader(f.Data)
	if !ok || protocol != hdlc.IPv4 || len(p) < ipv4Header || inet.Checksum(p[:ipv4Header]) != 0 {
		return
	}
	shortfall := int(binary.BigEndian.Uint16(p[2:])) + fcsLen - len(p)
	if shortfall >= leastShortfall || shortfall <= -leastShortfall {
		t.wrongLength++
	} else {
		t.rightLength++
	}
}

// unwatched reports whether large frames are going out whose loss no TCP would show.
func (c trafficCounts) unwatched() bool { return c.largeFrames > c.tcpSegments }

// endPeriod starts the next period's counts. Unless keepSize, the memory of large
// packets ages, if there was traffic to tell that they have stopped.
func (t *traffic) endPeriod(keepSize bool) {
	t.before, t.trafficCounts = t.trafficCounts, trafficCounts{}
	if keepSize || t.before.inOctets+t.before.outOctets == 0 {
		return
	}
	t.size.periods++
	if t.size.periods == sizeMemory {
		*t.size = trafficSize{previous: t.size.current}
	}
}
