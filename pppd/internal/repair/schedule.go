package repair

import "time"

const (
	// urgentLen is the most that a flow may have waiting and still be urgent. It fits
	// a keystroke under SSH and IPv6, a DNS query or a few TCP acknowledgements.
	urgentLen = 256
	// While Bulk data waits, Urgent packets get at most urgentShare octets for each
	// of its own, after a burst of urgentBurst.
	urgentShare = 3
	urgentBurst = 4 * urgentLen

	// An urgent packet may wait for one fragment, so a fragment takes fragmentTime on
	// the line. Where that would be mostly overhead it may grow to efficientLen, but
	// not beyond slowFragmentTime.
	fragmentTime     = 30 * time.Millisecond
	efficientLen     = 256
	slowFragmentTime = 500 * time.Millisecond
	// Until some fragments have arrived, they are small enough for a very bad line.
	firstFragmentLen = 48

	// A packet is given up after minLifetime and the time of several tries. That
	// rides out a fade (RFC 3366 §2.5), and stays under TCP's 120 s (§2.2).
	minLifetime   = 5 * time.Second
	lifetimeTries = 8
	maxLifetime   = 100 * time.Second
)

// fragment cuts the next fragment: from an Urgent packet if there is one, and a
// repeat before anything new.
func (l *Link) fragment(now time.Time) (info []byte, ok bool) {
	order := [classes]Class{Urgent, Bulk}
	if l.urgentDebt > urgentBurst {
		order = [classes]Class{Bulk, Urgent}
	}
	for _, class := range order {
		number, ok := l.out[class].firstUnsent()
		if !ok {
			number, ok = l.admit(now, class)
		}
		if ok {
			return l.transmit(now, class, number), true
		}
		if class == Bulk {
			l.urgentDebt = 0
		}
	}
	return nil, false
}

// admit takes a new packet from above. A flow keeps its order: it is barred from
// Urgent while Bulk carries it, and in Bulk it waits behind a barrier for Urgent.
func (l *Link) admit(now time.Time, class Class) (number uint32, ok bool) {
	out := &l.out[class]
	if out.full() {
		return 0, false
	}
	var p Packet
	var after barrier
	if class == Urgent {
		p, ok = l.upper.NextUrgent(now, urgentLen, l.inBulk)
	} else {
		p, ok = l.upper.NextBulk(now)
		after = barrier{ok && l.out[Urgent].carries(p.Flow), l.out[Urgent].next}
	}
	if !ok {
		return 0, false
	}
	if len(p.Info)+envelopeLen > maxBlocks*out.blockLen { // far beyond the peer's MRU
		l.counts.GivenUp++
		return l.admit(now, class)
	}
	out.add(p, after, now)
	return out.next - 1, true
}

// expiry is when the oldest packet of a class is to be given up, or zero. It may
// have had to wait for a full packet before it.
func (l *Link) expiry(out *outbound) time.Time {
	oldest := out.holding(out.oldest)
	if oldest == nil {
		return time.Time{}
	}
	try := l.roundTrip() + lineTime(max(len(oldest.data), l.peerMRU), l.rate())
	return oldest.takenAt.Add(min(minLifetime+lifetimeTries*try, maxLifetime))
}

func (l *Link) transmit(now time.Time, class Class, number uint32) []byte {
	part, f, repeat := l.out[class].cut(number, l.fragmentLen(), l.peerMRU-fragmentHeaderLen)
	octets := len(f.Data) + fragmentOverhead
	f.Serial = l.flight.push(transmission{
		piece: part, sentAt: now, octets: octets, total: l.pacer.total + uint64(octets),
		alone: l.pacer.findsEmpty(now, l.flight.count()), idles: l.pacer.idles,
		opens: l.turns != nil && l.turns.octets == 0,
	})
	if class == Urgent {
		l.urgentDebt += octets
	} else {
		l.urgentDebt = max(0, l.urgentDebt-urgentShare*octets)
	}
	l.counts.Octets += uint64(octets)
	if repeat {
		l.counts.RepeatedOctets += uint64(octets)
	}
	l.frame = f.append(l.frame[:0])
	return l.frame
}

// fragmentLen is the data that a fragment should now hold.
func (l *Link) fragmentLen() int {
	rate := l.rate()
	limit := max(rate*fragmentTime.Seconds(), min(efficientLen, rate*slowFragmentTime.Seconds()))
	limit = min(limit, max(firstFragmentLen, l.noise.exposed), float64(l.peerMRU))
	// On a long line, tiny fragments would run out of serials before they filled it.
	least := min(rate*l.roundTrip().Seconds()/maxInFlight, efficientLen)
	return max(l.noise.bestSize(int(limit)), int(least), l.out[Bulk].blockLen)
}

func (l *Link) rate() float64 {
	if l.turns != nil {
		return l.turns.rate
	}
	return l.pacer.rate
}

func (l *Link) roundTrip() time.Duration {
	if l.turns != nil {
		return l.turns.turnaround
	}
	return l.pacer.roundTrip()
}
