package repair

import "time"

// Counts are a Link's totals.
type Counts struct {
	// Each packet that was taken to be sent ends as Confirmed or as GivenUp.
	Confirmed, GivenUp uint64
	// Octets is the fragments sent, with their framing, and RepeatedOctets the repeats
	// among them.
	Octets, RepeatedOctets uint64
	// Delivered and Lost are the peer's packets. Damaged counts the times that one
	// failed its CRC-32, and was sent again.
	Delivered, Lost, Damaged uint64
}

// Plus returns the sums of two Counts.
func (c Counts) Plus(d Counts) Counts {
	return Counts{
		c.Confirmed + d.Confirmed, c.GivenUp + d.GivenUp, c.Octets + d.Octets, c.RepeatedOctets + d.RepeatedOctets,
		c.Delivered + d.Delivered, c.Lost + d.Lost, c.Damaged + d.Damaged,
	}
}

// Since returns what was counted after an earlier copy was taken.
func (c Counts) Since(old Counts) Counts {
	return Counts{
		c.Confirmed - old.Confirmed, c.GivenUp - old.GivenUp, c.Octets - old.Octets, c.RepeatedOctets - old.RepeatedOctets,
		c.Delivered - old.Delivered, c.Lost - old.Lost, c.Damaged - old.Damaged,
	}
}

// Counts returns the totals so far.
func (l *Link) Counts() Counts {
	c := l.counts
	c.Confirmed = l.out[Bulk].confirmedInTime + l.out[Urgent].confirmedInTime
	c.Delivered, c.Lost, c.Damaged = l.receiver.delivered, l.receiver.lost, l.receiver.damaged
	return c
}

// Estimate is what a Link has made of its line.
type Estimate struct {
	FragmentLen int
	// Rate is in octets a second, and Goodput is what overhead and repeats leave of it.
	Rate, Goodput float64
	// Measured is false while Rate is only the port's speed, or a guess.
	Measured bool
	// RoundTrip is zero until it has been measured.
	RoundTrip  time.Duration
	HalfDuplex bool
	// Lossy means that fragments have been lost of late.
	Lossy bool
}

// Estimate returns the present estimate.
func (l *Link) Estimate() Estimate {
	e := Estimate{
		FragmentLen: l.fragmentLen(), Rate: l.rate(), Measured: l.pacer.samples[0] > 0,
		RoundTrip: l.roundTrip(), HalfDuplex: l.turns != nil, Lossy: l.noise.perOctet() > noticeableLoss,
	}
	if l.turns != nil {
		e.Measured = l.turns.measured
	}
	e.Goodput = e.Rate * l.noise.efficiency(e.FragmentLen)
	return e
}
