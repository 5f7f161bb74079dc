package tcpwindow

import (
	"cmp"
	"time"

	"pppq/pppd/internal/pace"
)

// The model: a connection that has W octets in flight, on a path whose round
// trip is T and whose bottleneck has the rate R, keeps W − R·T octets waiting at
// that bottleneck. An LCP Echo turns round at the peer, so it meets that queue
// only if the bottleneck is this line. While it does, the connections that
// bring data share a window of gain·R·(T + target). The gain corrects for all
// that the model leaves out, and control ends once the gain has grown large
// without a queue returning.
const (
	// The target has room for a burst of usualFrames, but is at least long enough
	// to ride out a radio's scheduling. On a slow line it is leastFrames, which is
	// still more than another pppq keeps waiting.
	usualFrames, leastFrames = 12, 2.75
	leastTarget, longTarget  = 150 * time.Millisecond, 350 * time.Millisecond

	// leastSegments lets three duplicate ACKs follow a lost segment (RFC 5681
	// §3.2). Connections with SACK share that number, down to the two that
	// call for an ACK without delay.
	leastSegments, leastSharedSegments = 4, 2
	// defaultMSS stands in for one that a SYN did not give (RFC 9293 §3.7.1).
	defaultMSS, ethernetMSS = 536, 1460
	timestampsLen           = 12

	// Windows move in steps of stepShare of the target, so the wait may fall to
	// lowShare of it. Beyond lowShare and highShare the gain is corrected.
	stepShare, lowShare, highShare = 0.6, 0.33, 1.5
	// A connection counts as a sender if it brings one part in so many.
	senderParts = 16

	// The gain takes a step while the line may be idle, and is otherwise trimmed.
	gainStep, gainTrim = 1.25, 1.1
	leastGain, maxGain = 0.125, 4
	// staleAfter ends control when echoes no longer tell of the queue. On a slow
	// line it is counted in targets.
	staleAfter   = 10 * time.Second
	staleTargets = 8
)

type ingress struct {
	until     time.Time // control ends then, unless it is renewed
	gain      float64
	rate      float64 // octets of IP a second
	target    time.Duration
	frameTime time.Duration
	senders   int
	lastWait  time.Duration

	all, understood int   // octets since the last measurement
	lineRead        int64 // at that measurement
}

func (g *ingress) active(now time.Time) bool { return now.Before(g.until) }

// Arrived counts an IP packet of any kind from the line.
func (c *Control) Arrived(octets int) { c.ingress.all += octets }

// Measured takes a measurement of the peer's queue.
func (c *Control) Measured(now time.Time, q pace.PeerQueue) {
	g := &c.ingress
	target := max(leastTarget, min(usualFrames*q.FrameTime, longTarget), time.Duration(leastFrames*float64(q.FrameTime)))
	if !q.Final && (g.active(now) || q.Wait < target) {
		return // a reply that has yet to come can only start control early
	}
	// With compression, an octet on the line brings more than one of IP.
	expansion := max(float64(g.all)/float64(max(q.Read-g.lineRead, 1)), 1)
	senders := 0
	for _, conn := range c.connections {
		if conn.in.recent > g.understood/senderParts {
			senders++
		}
		conn.in.recent = 0
	}
	// If other traffic fills the queue, slowing ours would only hand it the line.
	ours := senders > 0 && g.understood >= g.all/2
	g.all, g.understood, g.lineRead = 0, 0, q.Read
	if !g.active(now) {
		if !ours || q.Wait < target {
			return
		}
		g.gain, g.lastWait = 1, 0
	}

	g.target, g.frameTime, g.senders = target, q.FrameTime, max(senders, 1)
	share := q.Wait.Seconds() / target.Seconds()
	if share >= lowShare {
		g.rate = q.Rate * expansion
	}
	draining := g.lastWait == 0 || q.Wait < g.lastWait*9/10
	switch {
	case !ours:
		g.gain = max(g.gain, 1) * gainStep * gainStep
	case share < lowShare/3:
		g.gain *= gainStep
	case share < lowShare:
		g.gain *= gainTrim
	case share > highShare && !draining:
		g.gain = max(g.gain/gainTrim, leastGain)
	}
	g.lastWait = q.Wait
	g.until = now.Add(max(staleAfter, staleTargets*g.target))
	if g.gain > maxGain {
		g.until = time.Time{}
	}
}

// window returns how much a connection may have in flight, and the least step
// by which its window moves. Steps make the sender send several segments with
// one timestamp, which the peer's VJ can then compress.
func (g *ingress) window(conn *connection) (room, step int) {
	// A sender may not have sent a full segment yet, and must have room for one.
	mss := min(cmp.Or(conn.out.offered.MSS, defaultMSS), cmp.Or(conn.in.offered.MSS, ethernetMSS), ethernetMSS)
	size := max(conn.in.size, mss-timestampsLen, 1)
	least := leastSegments
	if conn.in.offered.SACKPermitted && conn.out.offered.SACKPermitted {
		least = max(leastSegments/g.senders, leastSharedSegments)
	}
	rate := g.gain * g.rate / float64(g.senders)
	const most = 1 << 29 // within what sequence numbers can tell apart
	segments := max(int(min(rate*(conn.roundTrip+g.frameTime+g.target).Seconds(), most))/size, least)
	if conn.in.calm < calmSegments {
		return segments * size, 1
	}
	burst := min(max(int(rate*g.target.Seconds()*stepShare)/size, 2), segments-leastSharedSegments)
	return segments * size, max(burst*size, 1)
}
