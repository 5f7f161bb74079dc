// Package pathmtu fits TCP's segments to the MTU that suits a noisy line.
//
// A new connection gets a smaller Maximum Segment Size in both its SYNs. The
// sender of a running one is told of a smaller path MTU (RFC 1191, RFC 8201).
// The interface's MTU stays as it is and no packet is dropped, so IPv6, large
// datagrams, and senders that never hear the message all keep working.
package pathmtu

import (
	"time"

	"pppq/pppd/internal/segment"
)

const (
	// leastMTU is where headers begin to cost more than any loss that TCP survives.
	leastMTU = 200
	// Hosts do not believe in a path MTU below these (RFC 791 §3.1, RFC 8200 §5).
	leastIPv4Path, leastIPv6Path = 576, 1280

	// Goodput is flat near the best MTU, so a new one must differ from the old by
	// a third. A larger one must also have been best for riseAfter.
	hysteresis = 4.0 / 3
	riseAfter  = time.Minute

	// A sender is told up to maxTellings times, once for each tellEvery segments
	// that are still too large: some were on their way when it heard. It is told
	// afresh once it may have forgotten (RFC 1191 §6.3).
	maxTellings, tellEvery = 3, 12
	tellAgainAfter         = 2 * time.Minute
	rememberedSenders      = 16
)

// Fitter holds the MTU in use on one link. The zero value changes nothing.
type Fitter struct {
	mtu         int // 0 while the link's own is in use
	largerSince time.Time

	senders          [rememberedSenders]sender
	next             int
	scratch, message []byte
}

type sender struct {
	from, to segment.Endpoint
	since    time.Time
	tooLarge int
}

// MTU is the size that segments are fitted to, or zero if they are left alone.
func (f *Fitter) MTU() int { return f.mtu }

// Advise takes the MTU that is best now, and the link's own. It reports whether
// the MTU in use has changed.
func (f *Fitter) Advise(now time.Time, best, link int) bool {
	current := link
	if f.mtu > 0 {
		current = f.mtu
	}
	best = min(max(best, leastMTU), link)
	larger := best > current && (best == link || float64(best) >= hysteresis*float64(current))
	switch {
	case !larger:
		f.largerSince = time.Time{}
		if hysteresis*float64(best) > float64(current) {
			return false
		}
	case f.largerSince.IsZero():
		f.largerSince = now
		return false
	case now.Sub(f.largerSince) < riseAfter:
		return false
	}
	f.mtu, f.largerSince, f.senders = best, time.Time{}, [rememberedSenders]sender{}
	if best == link {
		f.mtu = 0
	}
	return true
}

// Fit takes a segment of either direction. It returns the segment to pass on,
// and perhaps an ICMP message for its sender. Both are valid until the following call.
func (f *Fitter) Fit(now time.Time, s segment.Segment) (_ segment.Segment, message []byte) {
	switch {
	case f.mtu == 0:
		return s, nil
	case s.Has(segment.SYN):
		return f.clampMSS(s), nil
	}
	path, discovers := max(f.mtu, leastIPv6Path), true
	if !s.IsIPv6() {
		const dontFragment = 0x40
		path, discovers = max(f.mtu, leastIPv4Path), s.Packet[6]&dontFragment != 0
	}
	if len(s.Packet) <= path || !discovers || !f.shouldTell(now, s) {
		return s, nil
	}
	f.message = appendTooBig(f.message[:0], s, path)
	return s, f.message
}

// clampMSS counts only the fixed headers, as RFC 6691 §2 says.
func (f *Fitter) clampMSS(s segment.Segment) segment.Segment {
	mss := f.mtu - 40
	if s.IsIPv6() {
		mss = f.mtu - 60
	}
	if options := s.Options(); options.Foreign || options.MSS <= mss {
		return s
	}
	s = s.CopyTo(f.scratch) // a decompressor may still need the original
	s.SetMSS(uint16(mss))
	f.scratch = s.Packet
	return s
}

func (f *Fitter) shouldTell(now time.Time, s segment.Segment) bool {
	from, to := s.Endpoints()
	for i := range f.senders {
		if known := &f.senders[i]; known.from == from && known.to == to && now.Sub(known.since) < tellAgainAfter {
			known.tooLarge++
			return known.tooLarge%tellEvery == 0 && known.tooLarge < maxTellings*tellEvery
		}
	}
	f.senders[f.next] = sender{from: from, to: to, since: now}
	f.next = (f.next + 1) % len(f.senders)
	return true
}
