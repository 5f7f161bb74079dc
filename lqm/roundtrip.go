package lqm

import "time"

// RoundTrips sums echoes whose fate is known. It cannot tell which direction
// lost one.
type RoundTrips struct {
	Sent, Lost int64
	// Timed is how many round trips the times below come from.
	Timed    int64
	Min, Max time.Duration
	// Smoothed follows RFC 6298 §2. Jitter, which needs two round trips,
	// follows RFC 3550 §6.4.1.
	Smoothed, Jitter time.Duration

	last time.Duration
}

// Time adds the duration of one round trip.
func (r *RoundTrips) Time(rtt time.Duration) {
	switch step := (rtt - r.last).Abs(); r.Timed {
	case 0:
		r.Min, r.Smoothed = rtt, rtt
	case 1:
		r.Jitter = step
	default:
		r.Jitter += (step - r.Jitter) / 16
	}
	r.Timed++
	r.Min, r.Max = min(r.Min, rtt), max(r.Max, rtt)
	r.Smoothed += (rtt - r.Smoothed) / 8
	r.last = rtt
}
