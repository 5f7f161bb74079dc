package quality

import (
	"fmt"
	"math"
)

// Direction is where a fault lies.
type Direction string

// The directions.
const (
	In        Direction = "in"
	Out       Direction = "out"
	Both      Direction = "both"
	RoundTrip Direction = "round-trip" // echoes cannot tell which way
	Beyond    Direction = "beyond"     // the way from the peer onwards
	Host      Direction = "host"       // our own network interface
)

// Kind is what a fault looks like.
type Kind string

// The kinds.
const (
	Silence       Kind = "silence"
	Damage        Kind = "damage"
	Overflow      Kind = "overflow" // of a buffer on the line
	Congestion    Kind = "congestion"
	Decompression Kind = "decompression"
	Loss          Kind = "loss" // frames vanished, and no counter says why
	Repeats       Kind = "repeats"
	Unregistered  Kind = "unregistered"
	Unusable      Kind = "unusable"
)

// Fault is why a period failed.
type Fault struct {
	Direction Direction
	Kind      Kind
	// Sent and Lost are the sample that failed, if there is one. If Large, they
	// count frames as large as the link's traffic.
	Sent, Lost int64
	Large      bool
	// someDamaged means that a few of the lost frames did arrive damaged.
	someDamaged bool
}

// describe words the failure of a series. The receiver's counters tell damage from
// congestion (RFC 1333 §2.8).
func describe(s series, run sample) *Fault {
	f := &Fault{
		Direction: seriesDirections[s], Kind: Loss, Large: s.bySize(), someDamaged: run.damaged > 0,
		Sent: int64(math.Round(max(run.sent, run.lost))), Lost: int64(math.Round(run.lost)),
	}
	switch {
	case 2*run.undecodable >= run.lost:
		f.Kind = Decompression
	case 2*run.damaged >= run.lost && run.damaged >= run.discarded:
		f.Kind = Damage
	case 2*run.discarded >= run.lost:
		f.Kind = Congestion
	}
	return f
}

func (f *Fault) fromOutside() bool { return f.Kind == Unregistered || f.Kind == Unusable }

// merge combines the faults of one period. The first, which is nearer, wins.
func (f *Fault) merge(g *Fault) *Fault {
	switch {
	case f == nil:
		return g
	case f.Direction == In && g.Direction == Out && f.Large == g.Large:
		f.Direction, f.Sent, f.Lost = Both, f.Sent+g.Sent, f.Lost+g.Lost
	}
	return f
}

var (
	silences = map[Direction]string{
		In:        "inbound is silent: nothing arrives from the peer",
		Out:       "outbound is dead: the peer's frames arrive, but it hears none of ours",
		RoundTrip: "the peer answers no echo",
		Beyond:    "the ping host does not answer",
	}
	outages = map[Kind]string{
		Repeats:      "repair repeats over three quarters of what it sends",
		Unregistered: "the modem is not registered with the network",
		Unusable:     "the network interface was changed from outside, and could not be put back",
	}
	places = map[Direction]string{
		In: "inbound", Out: "outbound", Both: "both directions",
		RoundTrip: "echoes to the peer", Beyond: "pings beyond the peer",
	}
	looks = map[Kind]string{
		Damage:        "; they arrived damaged, which looks like line damage",
		Overflow:      "; they arrived cut short or not at all, which looks like a buffer on the line that overflows",
		Congestion:    "; the peer discarded them, which looks like congestion in the peer",
		Decompression: "; most arrived whole, but could not be decompressed after an earlier loss",
	}
)

func (f *Fault) String() string {
	if f.Kind == Silence {
		return silences[f.Direction]
	}
	if text, ok := outages[f.Kind]; ok {
		return text
	}
	what := "packets"
	if f.Large {
		what = "large packets"
	}
	look := looks[f.Kind]
	switch {
	case f.Kind != Loss || f.Direction == RoundTrip || f.Direction == Beyond:
	case f.someDamaged:
		look = "; most vanished whole, and some arrived damaged"
	default:
		look = "; they vanished, with no sign of line damage or of congestion in the peer"
	}
	return fmt.Sprintf("%s lost %d of %d %s (%.0f%%)%s",
		places[f.Direction], f.Lost, f.Sent, what, 100*float64(f.Lost)/float64(max(f.Sent, 1)), look)
}
