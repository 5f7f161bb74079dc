package history

import (
	"math"
	"slices"
	"time"

	"pppq/pppd/control"
)

// A State is what a link was at some time.
type State uint8

// The states. Their numbers are stored.
const (
	Unrecorded State = iota
	Good
	Bad
	Unjudged // up, with no verdict yet
	Down
)

// IsOutage reports whether the link was down or bad.
func (s State) IsOutage() bool { return s == Bad || s == Down }

// StateAfter is the state that a record leaves a link in.
func StateAfter(kind control.Kind, quality control.Quality) State {
	switch {
	case kind == control.KindDown:
		return Down
	case quality == control.QualityGood:
		return Good
	case quality == control.QualityBad:
		return Bad
	}
	return Unjudged
}

// A Counter is one of the sums in a bucket. All are whole numbers that add up, so
// merging buckets loses nothing but the detail in time. A mean is two counters.
type Counter int

// The counters. Their numbers are stored, so a new one goes at the end.
const (
	GoodMillis Counter = iota // these four are in the order of the states
	BadMillis
	UnjudgedMillis
	DownMillis
	Periods
	FailedPeriods
	PeriodMillis
	InSent // packets, by Link-Quality-Reports
	InLost
	OutSent
	OutLost
	InDamaged // frames, and the time for which their count is known
	InDamagedMillis
	OutDamaged
	OutDamagedMillis
	InOctets // probes included
	OutOctets
	InProbeOctets
	OutProbeOctets
	EchoesSent
	EchoesLost
	EchoMicros // the sum of each period's round-trip time, and how many had one
	EchoPeriods
	PingsSent
	PingsLost
	PingMicros
	PingPeriods
	QueueDrops
	InconsistentPeriods
	UnsplitPeriods   // from a daemon that did not count probes apart
	ForgottenOutages // began here, and are no longer listed
	UndatedMillis    // recorded while the clock was known to be wrong
	SignalDBm        // the sum of the modem's readings, and how many periods had one
	SignalPeriods
	RSRPDBm
	RSRPPeriods
	InRepairSent // whole packets on a repaired link, and those lost in spite of it
	InRepairLost
	OutRepairSent
	OutRepairLost
	FragmentOctets // outbound, and the repeats among them
	RepeatedOctets
	counters // at most 63, as each has a bit in the file
)

// A Fault is a reason for which periods failed, and how many did.
type Fault struct {
	Direction, Kind string
	Periods         int64
}

// maxFaults is more than there are kinds of fault, and bounds what a file can make us hold.
const maxFaults = 64

// A Bucket holds the sums over a stretch of time. A period counts in the bucket
// in which it ended.
type Bucket struct {
	Start, End time.Time
	// Last is the state at End.
	Last   State
	Sums   [counters]int64
	Faults []Fault
}

// Time is how long the link was in a state.
func (b *Bucket) Time(s State) time.Duration {
	if s != Unrecorded {
		return time.Duration(b.Sums[s.counter()]) * time.Millisecond
	}
	return max(b.End.Sub(b.Start)-b.Time(Good)-b.Time(Bad)-b.Time(Unjudged)-b.Time(Down), 0)
}

func (s State) counter() Counter { return GoodMillis + Counter(s-Good) }

// Add merges another bucket into b, which may be the zero Bucket.
func (b *Bucket) Add(other *Bucket) {
	if b.Start.IsZero() || other.Start.Before(b.Start) {
		b.Start = other.Start
	}
	if !other.End.Before(b.End) {
		b.End = other.End
	}
	if other.Last != Unrecorded {
		b.Last = other.Last
	}
	for c, n := range other.Sums {
		b.Sums[c] += n
	}
	for _, f := range other.Faults {
		b.addFault(f)
	}
}

func (b *Bucket) addFault(f Fault) {
	i := slices.IndexFunc(b.Faults, func(old Fault) bool { return old.Direction == f.Direction && old.Kind == f.Kind })
	if i >= 0 {
		b.Faults[i].Periods += f.Periods
	} else if len(b.Faults) < maxFaults {
		b.Faults = append(b.Faults, f)
	}
}

// Length is a period's duration, within what a damaged log cannot overflow.
func Length(p *control.Period) time.Duration {
	return time.Duration(min(max(p.Duration, 0), 1e6) * float64(time.Second))
}

// Count adds a period's figures.
func (b *Bucket) Count(p *control.Period) {
	sums, millis := &b.Sums, Length(p).Round(time.Millisecond).Milliseconds()
	sums[Periods]++
	sums[PeriodMillis] += millis
	sums[QueueDrops] += int64(p.QueueDrops)
	if p.Outcome == control.OutcomeFailure {
		sums[FailedPeriods]++
	}
	if p.Fault != nil {
		b.addFault(Fault{p.Fault.Direction, p.Fault.Kind, 1})
	}
	if p.In.Inconsistent || p.Out.Inconsistent {
		sums[InconsistentPeriods]++
	}
	if p.Probes == nil {
		sums[UnsplitPeriods]++
	} else {
		sums[InProbeOctets] += int64(min(p.Probes.InOctets, p.In.Octets))
		sums[OutProbeOctets] += int64(min(p.Probes.OutOctets, p.Out.Octets))
	}

	direction := func(d *control.Direction, sent, lost, damaged, damagedMillis, octets Counter) {
		sums[octets] += int64(d.Octets)
		if d.PacketsSent != nil && d.PacketsLost != nil {
			sums[sent] += *d.PacketsSent
			sums[lost] += *d.PacketsLost
		}
		if d.Errors != nil {
			sums[damaged] += int64(*d.Errors)
			sums[damagedMillis] += millis
		}
	}
	direction(&p.In, InSent, InLost, InDamaged, InDamagedMillis, InOctets)
	direction(&p.Out, OutSent, OutLost, OutDamaged, OutDamagedMillis, OutOctets)

	roundTrip := func(r *control.RoundTrip, sent, lost, micros, periods Counter) {
		if r == nil {
			return
		}
		sums[sent] += r.Sent
		sums[lost] += r.Lost
		if r.Delay != nil {
			sums[micros] += int64(math.Round(min(max(*r.Delay, 0), 1e6) * 1e6))
			sums[periods]++
		}
	}
	roundTrip(p.RoundTrip, EchoesSent, EchoesLost, EchoMicros, EchoPeriods)
	roundTrip(p.Ping, PingsSent, PingsLost, PingMicros, PingPeriods)

	if r := p.Repair; r != nil {
		sums[InRepairSent] += r.In.PacketsSent
		sums[InRepairLost] += r.In.PacketsLost
		sums[OutRepairSent] += r.Out.PacketsSent
		sums[OutRepairLost] += r.Out.PacketsLost
		sums[FragmentOctets] += r.OctetsSent
		sums[RepeatedOctets] += r.OctetsRepeated
	}

	level := func(dBm *int, sum, periods Counter) {
		if dBm != nil {
			sums[sum] += int64(*dBm)
			sums[periods]++
		}
	}
	if p.Modem != nil {
		level(p.Modem.SignalDBm, SignalDBm, SignalPeriods)
		level(p.Modem.RSRPDBm, RSRPDBm, RSRPPeriods)
	}
}
