package stage

import (
	"time"

	"pppq/pppd/control"
	"pppq/pppd/internal/repair"
)

// figures is what the Stage keeps for status and history.
type figures struct {
	earlier     repair.Counts // of agreements that have ended
	periodStart repair.Counts
	suggested   bool
}

// Counts returns the totals of this call, and whether repair is on.
func (s *Stage) Counts() (_ repair.Counts, on bool) {
	if s.link == nil {
		return s.earlier, false
	}
	return s.earlier.Plus(s.link.Counts()), true
}

// Timing is how long a full packet takes, with its repeats, and the line's round trip.
func (s *Stage) Timing() (frameTime, roundTrip time.Duration, on bool) {
	if s.link == nil {
		return 0, 0, false
	}
	// A line that is being given up has almost no goodput, and must not stop the timers.
	const leastEfficiency = 0.1
	e := s.link.Estimate()
	seconds := float64(s.wire.MTU()) / max(e.Goodput, leastEfficiency*e.Rate)
	frameTime = time.Duration(seconds * float64(time.Second))
	// A repeat holds up delivery for a round trip, and TCP then sends in a burst. If the
	// queue took that for congestion, TCP could not fill a long line.
	if e.Lossy {
		frameTime += e.RoundTrip
	}
	return frameTime, e.RoundTrip, true
}

// AddTo adds repair's part to a link's status.
func (s *Stage) AddTo(status *control.Status) {
	counts, on := s.Counts()
	if !on {
		return
	}
	status.Repair, status.Rate, status.BestMTU = s.describe(counts), nil, nil
	if e := s.link.Estimate(); e.Measured {
		const bitsPerOctet = 10
		status.Rate = new(int(e.Rate * bitsPerOctet))
	}
}

// Record adds repair's part to each period, and suggests repair, once in a call, when
// damage has turned a plain link bad.
func (s *Stage) Record(r control.Record) {
	counts, on := s.Counts()
	switch {
	case r.Period == nil:
	case r.Kind == control.KindPeriod:
		if on {
			r.Period.Repair = s.describe(counts.Since(s.periodStart))
		}
		s.periodStart = counts
	case on || s.suggested || !s.offered || s.cfg.Ask || r.Quality != control.QualityBad:
	case r.Period.Fault != nil && r.Period.Fault.Kind == "damage":
		s.suggested = true
		s.cfg.Log.Warn("The line damages frames; if the peer is pppqd too, the option repair at either end would repeat them")
	}
}

func (s *Stage) describe(c repair.Counts) *control.Repair {
	loss := func(lost, sent uint64) control.RepairLoss {
		return control.RepairLoss{PacketsSent: int64(sent), PacketsLost: int64(lost), LossRatio: ratio(lost, sent)}
	}
	e := s.link.Estimate()
	return &control.Repair{
		HalfDuplex: e.HalfDuplex, FragmentSize: e.FragmentLen,
		In: loss(c.Lost, c.Delivered+c.Lost), Out: loss(c.GivenUp, c.Confirmed+c.GivenUp),
		OctetsSent: int64(c.Octets), OctetsRepeated: int64(c.RepeatedOctets), RepeatRatio: ratio(c.RepeatedOctets, c.Octets),
		CheckFailures: int64(c.Damaged),
	}
}

func ratio(part, whole uint64) *float64 {
	if whole == 0 {
		return nil
	}
	return new(float64(part) / float64(whole))
}
