package quality

import "pppq/lqm"

const (
	// sampleSize is the fewest packets that can show a loss to be acceptable.
	sampleSize = 30
	// spare is the lost packets that a sample is allowed beyond the limit. It
	// keeps chance from failing a small sample.
	spare = 2
)

// sample gathers packets until they are enough to judge.
type sample struct {
	sent, lost       int64
	errors, discards int64
	// credit is gains not yet set against a loss. It is bounded, so that a peer
	// that merely counts too many cannot hide real loss for long.
	credit, peak int64
}

func (s *sample) add(l lqm.Loss) {
	s.sent += l.PacketsSent
	s.errors += l.Errors
	s.discards += l.Discards
	s.peak = max(s.peak, l.PacketsSent-l.PacketsLost)
	net := s.lost + l.PacketsLost - s.credit
	s.lost, s.credit = max(net, 0), min(max(-net, 0), s.peak)
}

func (s *sample) addOne(lost bool) {
	if s.sent++; lost {
		s.lost++
	}
}

// exceeds reports whether the sample has lost too much. One that is still small
// can have, however the rest of it would fare.
func (s *sample) exceeds(limit float64, allowed int) bool {
	return float64(s.lost) > limit*float64(max(s.sent, sampleSize))+float64(allowed)+1e-9
}

// open reports whether the sample holds a loss, and is too small to excuse it.
func (s *sample) open() bool { return s.lost > 0 && s.sent < sampleSize }

func (s *sample) clear() { *s = sample{credit: s.credit, peak: s.peak} }

// stream is one thing that is measured, such as a direction.
type stream struct {
	direction Direction
	limit     float64
	// all samples every frame, and large the nearly full ones: a line can pass
	// small frames and still lose most large ones.
	all, large sample
	// lossy means that it has lost a frame since large ones were last checked, and
	// flowing that data of that size crossed it in the last period.
	lossy, flowing bool
}

// fault describes the failure of one of the stream's samples. The receiver's
// counters tell damage from congestion (RFC 1333 §2.8).
func (st *stream) fault(s *sample) *Fault {
	f := &Fault{Direction: st.direction, Kind: Loss, Sent: s.sent, Lost: s.lost, Large: s == &st.large}
	switch {
	case 2*s.errors >= s.lost && s.errors >= s.discards:
		f.Kind = Damage
	case 2*s.discards >= s.lost:
		f.Kind = Congestion
	}
	return f
}
