package quality

import "fmt"

// Direction is where a fault lies.
type Direction string

// The directions.
const (
	In        Direction = "in"
	Out       Direction = "out"
	Both      Direction = "both"
	RoundTrip Direction = "round-trip" // echoes cannot tell which way
	Beyond    Direction = "beyond"     // the way to the ping host
)

// Kind is what a fault looks like.
type Kind string

// The kinds.
const (
	Silence    Kind = "silence"
	Damage     Kind = "damage"
	Congestion Kind = "congestion"
	Loss       Kind = "loss" // frames vanished, and no counter says why
)

// Fault is why a period failed.
type Fault struct {
	Direction Direction
	Kind      Kind
	// Sent and Lost are the sample that failed, of full-size frames if Large.
	Sent, Lost int64
	Large      bool
}

// merge combines the faults of one period. The first, which is nearer, wins.
func (f *Fault) merge(g *Fault) *Fault {
	switch {
	case f == nil:
		return g
	case f.Direction == In && g.Direction == Out:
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
	places = map[Direction]string{
		In: "inbound", Out: "outbound", Both: "both directions",
		RoundTrip: "echoes to the peer", Beyond: "pings beyond the peer",
	}
	looks = map[Kind]string{
		Damage:     "; they arrived damaged, which looks like line damage",
		Congestion: "; the peer discarded them, which looks like congestion in the peer",
	}
)

func (f *Fault) String() string {
	if f.Kind == Silence {
		return silences[f.Direction]
	}
	what := "packets"
	if f.Large {
		what = "full-size packets"
	}
	look := looks[f.Kind]
	if f.Kind == Loss && f.Direction != RoundTrip && f.Direction != Beyond {
		look = "; they vanished, with no sign of line damage or of congestion in the peer"
	}
	return fmt.Sprintf("%s lost %d of %d %s (%.0f%%)%s",
		places[f.Direction], f.Lost, f.Sent, what, 100*float64(f.Lost)/float64(max(f.Sent, f.Lost)), look)
}
