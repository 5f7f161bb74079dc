package lqm

// minFrameOctets is the least that a frame can count: protocol, one octet of
// information, FCS and flag.
const minFrameOctets = 5

// Loss is what one direction carried and lost between two reports
// (RFC 1333 §2.8), or a sum of such intervals.
//
// The figures are signed. Some peers report their live counters in place of
// the saved ones, so that a loss in one interval is a gain in the next.
type Loss struct {
	LQRsSent, LQRsLost       int64
	PacketsSent, PacketsLost int64
	OctetsSent, OctetsLost   int64
	// Discards and Errors are the receiver's counts. They hint at a cause, and
	// are already part of the loss.
	Discards, Errors int64
	// Lapped means that the octet counters may have wrapped more than once
	// between two reports, which voids the octet figures.
	Lapped bool
}

// Add adds an interval to a sum.
func (l *Loss) Add(m Loss) {
	l.LQRsSent += m.LQRsSent
	l.LQRsLost += m.LQRsLost
	l.PacketsSent += m.PacketsSent
	l.PacketsLost += m.PacketsLost
	l.OctetsSent += m.OctetsSent
	l.OctetsLost += m.OctetsLost
	l.Discards += m.Discards
	l.Errors += m.Errors
	l.Lapped = l.Lapped || m.Lapped
}

// Consistent reports whether the two ends seem to count alike. If not, the
// packet figures are the ones to trust.
func (l Loss) Consistent() bool {
	switch {
	case l.PacketsLost < 0:
		return false
	case l.Lapped:
		return true
	case l.PacketsLost == 0:
		return l.OctetsLost == 0
	}
	return l.OctetsLost >= minFrameOctets*l.PacketsLost
}

// delta is the change in a counter that may have wrapped once.
func delta(from, to uint32) int64 { return int64(to - from) }

// between compares what a sender and a receiver counted between two reports.
func between(sent0, sent1 OutCounters, got0, got1 InCounters, maxFrame int) Loss {
	l := Loss{
		// Some peers repeat a report's number until it has been confirmed.
		LQRsSent:    max(delta(sent0.LQRs, sent1.LQRs), delta(got0.LQRs, got1.LQRs)),
		PacketsSent: delta(sent0.Packets, sent1.Packets),
		Discards:    delta(got0.Discards, got1.Discards),
		Errors:      delta(got0.Errors, got1.Errors),
	}
	l.LQRsLost = l.LQRsSent - delta(got0.LQRs, got1.LQRs)
	l.PacketsLost = l.PacketsSent - delta(got0.Packets, got1.Packets)
	l.Lapped = l.PacketsSent*int64(maxFrame) >= 1<<32
	if !l.Lapped {
		l.OctetsSent = delta(sent0.Octets, sent1.Octets)
		l.OctetsLost = l.OctetsSent - delta(got0.Octets, got1.Octets)
	}
	return l
}

// advanced reports whether a sender's counters moved on, as they do unless it
// started counting again.
func advanced(from, to OutCounters) bool {
	return int32(to.LQRs-from.LQRs) >= 0 && int32(to.Packets-from.Packets) > 0
}
