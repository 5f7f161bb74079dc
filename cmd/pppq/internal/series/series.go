// Package series takes from a link's periods the figures that top and report plot.
package series

import (
	"fmt"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
)

// A Ratio is a figure kept as its two terms, so that periods can be summed. It
// is unknown while Per is zero.
type Ratio struct{ Amount, Per float64 }

// Add adds another period's terms.
func (r *Ratio) Add(s Ratio) { r.Amount, r.Per = r.Amount+s.Amount, r.Per+s.Per }

// Value returns the figure. A peer that counts oddly can show negative loss,
// which is plotted as none.
func (r Ratio) Value() (v float64, known bool) {
	if r.Per <= 0 {
		return 0, false
	}
	return max(r.Amount/r.Per, 0), true
}

// A Metric is one thing to plot.
type Metric int

// The metrics.
const (
	RateIn Metric = iota // bits a second on the wire, at eight to the octet
	RateOut
	LossIn
	LossOut
	ErrorsIn // damaged frames a second
	ErrorsOut
	EchoTime // seconds
	PingTime
	EchoLoss
	PingLoss
	UnrepairedIn // the loss of whole packets that repair leaves
	UnrepairedOut
	Repeats // their share of the outbound fragments' octets
	count
)

// A Sample holds every Metric of one period, or of a sum of them.
type Sample [count]Ratio

// Add adds another period.
func (s *Sample) Add(t Sample) {
	for m := range s {
		s[m].Add(t[m])
	}
}

// Of returns a period's figures.
func Of(p *control.Period) (s Sample) {
	s[RateIn], s[LossIn], s[ErrorsIn] = direction(p.In, p.Duration)
	s[RateOut], s[LossOut], s[ErrorsOut] = direction(p.Out, p.Duration)
	s[EchoTime], s[EchoLoss] = roundTrip(p.RoundTrip)
	s[PingTime], s[PingLoss] = roundTrip(p.Ping)
	if r := p.Repair; r != nil {
		s[UnrepairedIn] = Ratio{float64(r.In.PacketsLost), float64(r.In.PacketsSent)}
		s[UnrepairedOut] = Ratio{float64(r.Out.PacketsLost), float64(r.Out.PacketsSent)}
		s[Repeats] = Ratio{float64(r.OctetsRepeated), float64(r.OctetsSent)}
	}
	return s
}

func direction(d control.Direction, seconds float64) (rate, loss, errors Ratio) {
	if d.PacketsLost != nil && d.PacketsSent != nil {
		loss = Ratio{float64(*d.PacketsLost), float64(*d.PacketsSent)}
	}
	if d.Errors != nil {
		errors = Ratio{float64(*d.Errors), seconds}
	}
	return Ratio{8 * float64(d.WireOctets), seconds}, loss, errors
}

func roundTrip(r *control.RoundTrip) (delay, loss Ratio) {
	if r == nil {
		return delay, loss
	}
	if r.Delay != nil {
		delay = Ratio{*r.Delay, 1}
	}
	return delay, Ratio{float64(r.Lost), float64(r.Sent)}
}

// IsLoss reports whether the metric runs from 0 to 1.
func (m Metric) IsLoss() bool {
	return m == LossIn || m == LossOut || m == EchoLoss || m == PingLoss || m.IsRepair()
}

// IsRepair reports whether only a repaired link has the metric.
func (m Metric) IsRepair() bool { return m == UnrepairedIn || m == UnrepairedOut || m == Repeats }

// Floor is the least that a chart's full height stands for, so that a trifle
// does not look like a peak.
func (m Metric) Floor() float64 {
	switch {
	case m.IsLoss():
		return 0.1
	case m == RateIn || m == RateOut:
		return 1000
	case m == ErrorsIn || m == ErrorsOut:
		return 1
	}
	return 0.01
}

// Text writes a figure with its unit, or a dash.
func (m Metric) Text(r Ratio) string {
	v, known := r.Value()
	switch {
	case !known:
		return figure.Dash
	case m.IsLoss():
		return figure.Percent(min(v, 1))
	case m == RateIn || m == RateOut:
		return figure.Rate(v)
	case m == EchoTime || m == PingTime:
		return figure.Span(&v)
	case v >= 10:
		return fmt.Sprintf("%.0f/s", v)
	}
	return fmt.Sprintf("%.2g/s", v)
}
