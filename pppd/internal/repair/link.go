package repair

import (
	"math"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/instant"
)

const (
	// An Ack waits for company for minAckDelay, or on a slow line for the time of
	// efficientLen octets.
	minAckDelay = 100 * time.Millisecond
	maxAckDelay = 2 * time.Second

	// Unanswered polls slow down to one in maxPollWait, which is therefore how long
	// the end of an outage can go unnoticed.
	maxPollWait = time.Second
	// More than outagePolls of them in a row mean an outage.
	outagePolls = 4
)

// Packet is a packet to send. Those with the same Flow keep their order.
type Packet struct {
	Protocol hdlc.Protocol
	Info     []byte
	Flow     uint64
}

// Upper is the stage above a Link. A Packet is valid until the following call.
type Upper interface {
	Sink
	// NextBulk returns the packet whose turn it is.
	NextBulk(now time.Time) (Packet, bool)
	// NextUrgent returns a packet out of turn, from a flow that has at most limit
	// octets waiting and that is not barred.
	NextUrgent(now time.Time, limit int, barred func(flow uint64) bool) (Packet, bool)
}

// Stream is how one end numbers and cuts its packets.
type Stream struct {
	// First is the number of the first packet in each class. It is random, and keys
	// every check, so that no frame of an earlier agreement is taken for one of this.
	First    uint32
	BlockLen int
}

// compressionSlack is how far beyond the MRU a compressor may take a packet.
const compressionSlack = 64

// longestEnvelope allows for 1500 octets whatever the MRU (RFC 1661 §6.1).
func longestEnvelope(mru int) int { return max(mru, 1500) + compressionSlack + envelopeLen }

// blockLenFor is the smallest multiple of eight that can number the longest packet.
func blockLenFor(mru int) int { return 8 * divideUp(longestEnvelope(mru), 8*maxBlocks) }

// Line is what is known of the line when repair begins.
type Line struct {
	// MRU and PeerMRU are as LCP agreed. Baud is the port's speed, or zero.
	MRU, PeerMRU, Baud int
	// LeastWait is the shortest time in which to expect an answer.
	LeastWait time.Duration
}

// Link repairs both directions of a line.
type Link struct {
	upper   Upper
	key     uint32
	peerMRU int
	counts  Counts
	frame   []byte

	out        [classes]outbound
	inBulk     func(flow uint64) bool // made once, as a method value is an allocation
	urgentDebt int
	flight     flight
	noise      noise
	pacer      pacer
	turns      *turns // nil on a full-duplex line

	paced      bool // the pacer has held back the next fragment
	pollAt     time.Time
	polls      int  // in a row, unanswered
	tailPolled bool // since the last fragment
	skipDue    bool

	receiver *receiver
	arrivals arrivals
}

func newLink(now time.Time, ours, theirs Stream, line Line, upper Upper) *Link {
	l := &Link{
		upper: upper, key: ours.First, peerMRU: line.PeerMRU,
		pacer:    newPacer(now, line.Baud),
		receiver: newReceiver(theirs, line.MRU, upper),
		arrivals: arrivals{epoch: now, arrived: math.MaxUint64},
	}
	for class := range Class(classes) {
		l.out[class] = outbound{
			class: class, blockLen: ours.BlockLen, confirmed: ours.First, oldest: ours.First, next: ours.First,
		}
	}
	l.inBulk = l.out[Bulk].carries
	return l
}

// Next returns the Information field of the next frame of DataProtocol, if one may
// be sent now. It is valid until the following call. The caller must send it, and
// tell Sent of it.
func (l *Link) Next(now time.Time) (info []byte, ok bool) {
	if l.turns != nil {
		return l.nextInTurn(now)
	}
	l.paced = l.flight.count() > 0 && now.Before(l.pacer.roomAt())
	switch {
	case l.skipDue:
		return l.skip(), true
	case instant.Due(now, l.pollAt):
		return l.poll(now), true
	case instant.Due(now, l.arrivals.dueAt):
		return l.ack(false), true
	}

	blocked := l.flight.count() >= maxInFlight || l.flight.octets >= l.pacer.window(l.ackDelay())
	if !blocked && !l.paced {
		info, ok = l.fragment(now)
		if ok {
			l.polls, l.tailPolled = 0, false
			l.pollAt = now.Add(lineTime(len(info), l.pacer.rate) + l.ackDelay() + l.answerTime(now))
			return info, true
		}
		blocked = l.out[Bulk].full()
	}
	if !l.paced {
		l.pacer.idles++
	}
	// Nothing follows the last fragment to show that it was lost, so a poll does.
	if !l.paced && !l.tailPolled && l.flight.count() > 0 && (blocked || l.noise.perOctet() > noticeableLoss) {
		return l.poll(now), true
	}
	return nil, false
}

// nextInTurn fills our turn on a half-duplex line, and ends it with an Ack.
func (l *Link) nextInTurn(now time.Time) (info []byte, ok bool) {
	t := l.turns
	if !t.mayPass(now) {
		return nil, false
	}
	if l.skipDue {
		return l.skip(), true
	}
	if t.hasRoom() && l.flight.count() < maxInFlight {
		info, ok = l.fragment(now)
		if ok {
			t.fragments++
			return info, true
		}
	}
	busy := l.unsettled()
	if !busy && t.lingers(now) {
		return nil, false
	}
	l.skipDue = l.givenUpUntold()
	return l.ack(t.pass(now, busy)), true
}

// Sent is told of every frame that goes on the line, of whatever protocol, and of
// the length of its Information field.
func (l *Link) Sent(now time.Time, infoLen int) {
	// Only fragments correct the pacer, so other frames must not keep them out.
	if l.flight.count() == 0 {
		l.pacer.freeAt = instant.Earliest(l.pacer.freeAt, now)
	}
	l.pacer.sent(now, infoLen+framingLen)
}

func (l *Link) unsettled() bool {
	return l.flight.count() > 0 || !l.out[Bulk].settled() || !l.out[Urgent].settled()
}

func (l *Link) givenUpUntold() bool {
	return l.out[Bulk].oldest != l.out[Bulk].confirmed || l.out[Urgent].oldest != l.out[Urgent].confirmed
}

func (l *Link) ack(poll bool) []byte {
	a := l.arrivals.report()
	a.Sent, a.Poll = l.flight.last, poll
	if l.turns != nil {
		a.Turn, a.Round = true, l.turns.round
	}
	for class := range a.Next {
		a.Next[class] = uint8(l.receiver.classes[class].next)
	}
	l.frame = a.append(l.frame[:0], l.key)
	return l.frame
}

func (l *Link) poll(now time.Time) []byte {
	// A poll that follows a Skip lets the peer's answer confirm it.
	if l.givenUpUntold() && l.frame[0] != typeSkip {
		return l.skip()
	}
	wait := l.answerTime(now)
	backoff := min(wait<<min(l.polls/4, 10), maxPollWait)
	l.pollAt, l.tailPolled = now.Add(max(wait, backoff)), true
	l.polls++
	return l.ack(true)
}

func (l *Link) skip() []byte {
	l.skipDue = false
	l.frame = Skip{l.out[Bulk].oldest, l.out[Urgent].oldest}.append(l.frame[:0], l.key)
	return l.frame
}

// answerTime is how long the answer to a poll should take. It may have to wait for
// a fragment of the peer's.
func (l *Link) answerTime(now time.Time) time.Duration {
	roundTrip := l.pacer.roundTrip()
	if l.pacer.floors[0].octets == 0 {
		roundTrip = minAckDelay
	}
	return max(l.pacer.freeAt.Sub(now), 0) + roundTrip + lineTime(l.fragmentLen(), l.pacer.rate) + 2*lead
}

func (l *Link) ackDelay() time.Duration {
	return min(max(minAckDelay, lineTime(efficientLen, l.pacer.rate)), maxAckDelay)
}

// Receive takes the Information field of a frame of DataProtocol.
func (l *Link) Receive(now time.Time, info []byte) {
	f, ok := l.receiver.receive(now, info)
	switch {
	case !ok:
	case f.Kind == KindFragment:
		l.arrivals.fragment(now, f.Fragment.Serial, len(info)+framingLen, l.ackDelay())
	case f.Kind == KindAck:
		l.arrivals.ack(now, f.Ack)
		l.acknowledged(now, f.Ack)
		if l.turns != nil && f.Ack.Turn {
			l.turns.take(now, f.Ack)
		}
	}
}

// acknowledged applies what the peer says of our own fragments.
func (l *Link) acknowledged(now time.Time, a Ack) {
	count := int((a.Latest - l.flight.resolved) & serialBits)
	if count > l.flight.count() {
		return // a poll will set the peer right
	}
	for class := range l.out {
		if !l.out[class].confirm(a.Next[class]) {
			return
		}
	}
	// What an outage took says nothing of the noise or the rate.
	outage := l.polls > outagePolls || l.turns != nil && l.turns.backoff > outagePolls
	if outage {
		l.pacer.from = arrival{}
	}
	var newest *transmission
	for age := count - 1; age >= 0; age-- {
		t := l.flight.pop()
		arrived := a.Arrived>>age&1 != 0
		l.out[t.class].resolve(t.piece, arrived)
		if age < a.Covered && !outage {
			l.learn(t, arrived)
		}
		if arrived {
			newest = t
		} else {
			l.pacer.lost += uint64(t.octets)
		}
	}
	if newest != nil && l.turns == nil {
		l.pacer.arrived(now, arrival{*newest, a.Stamp}, &l.flight)
	}
	for class := range l.out {
		l.out[class].repeatIfDamaged(l.out[Urgent].confirmed)
	}
	if !l.unsettled() {
		l.pollAt, l.skipDue = time.Time{}, false
	}
}

// learn takes the fate of a fragment. The first of a turn may have met the peer's
// transceiver and not noise. But where a turn has room for no other, it is all there is.
func (l *Link) learn(t *transmission, arrived bool) {
	if t.opens {
		l.turns.opened(arrived, t.octets)
	}
	if !t.opens || l.turns.fragments <= 1 {
		l.noise.add(t.octets, arrived)
	}
}

// Tick gives up the packets whose time has run out.
func (l *Link) Tick(now time.Time) {
	for class := range l.out {
		for instant.Due(now, l.expiry(&l.out[class])) {
			l.out[class].giveUp()
			l.counts.GivenUp++
			l.skipDue = true
		}
	}
}

// Deadline is when Tick is next needed, or zero.
func (l *Link) Deadline() time.Time {
	return instant.Earliest(l.expiry(&l.out[Bulk]), l.expiry(&l.out[Urgent]))
}

// SendAt is when Next, which has just returned false, may have a frame although
// nothing has arrived from above or below. It is zero if never.
func (l *Link) SendAt() time.Time {
	if l.turns != nil {
		return l.turns.passAt()
	}
	t := instant.Earliest(l.pollAt, l.arrivals.dueAt)
	if l.paced {
		t = instant.Earliest(t, l.pacer.roomAt())
	}
	return t
}
