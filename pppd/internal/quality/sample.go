package quality

// A series is one thing whose loss is judged.
type series uint8

// A line can pass small frames and lose most large ones, so each direction is
// judged twice: by packets, and by octets, counted in frames as large as the link's
// traffic. Echoes likewise come bare, or padded to that size.
const (
	inPackets series = iota
	outPackets
	inOctets
	outOctets
	bareEchoes
	paddedEchoes
	pings
	seriesCount
)

var seriesDirections = [seriesCount]Direction{In, Out, In, Out, RoundTrip, RoundTrip, Beyond}

// bySize reports whether the series tells of large frames.
func (s series) bySize() bool { return s == inOctets || s == outOctets || s == paddedEchoes }

// substitutes are the two series whose good records, together, can speak for each series.
// A round trip crosses the line both ways, and the two ways make a round trip.
var substitutes = [seriesCount][2]series{
	inPackets: {bareEchoes, bareEchoes}, outPackets: {bareEchoes, bareEchoes}, bareEchoes: {inPackets, outPackets},
	inOctets: {paddedEchoes, paddedEchoes}, outOctets: {paddedEchoes, paddedEchoes}, paddedEchoes: {inOctets, outOctets},
	pings: {pings, pings},
}

// A sample is some frames of one series, and their fate.
type sample struct {
	sent, lost float64
	// These hint at a cause, and are part of lost: frames that arrived damaged, that
	// the receiver discarded, and that could not be decompressed.
	damaged, discarded, undecodable float64
}

func (s *sample) add(more sample) {
	s.sent += more.sent
	s.lost += more.lost
	s.damaged += more.damaged
	s.discarded += more.discarded
	s.undecodable += more.undecodable
}

// samples is what one period has shown of each series.
type samples [seriesCount]sample

// A tally is where the sources put what they learn.
type tally struct {
	samples samples
	period  Figures
	total   *Figures
}

// count applies one change to the period's figures and to the totals.
func (t *tally) count(change func(*Figures)) {
	change(&t.period)
	change(t.total)
}
