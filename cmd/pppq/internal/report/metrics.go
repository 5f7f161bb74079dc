package report

import (
	"fmt"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/series"
	"pppq/internal/history"
)

// A metric is a figure that can be taken from any bucket.
type metric struct {
	name string
	like unit
	of   func(*history.Bucket) series.Ratio
}

// A unit writes a figure, and gives the least height of its plot.
type unit interface {
	Text(series.Ratio) string
	Floor() float64
	IsLoss() bool
}

// signalLevel counts decibels from the weakest signal that a module can report.
type signalLevel struct{}

const weakestSignal = -140 // dBm

func (signalLevel) Floor() float64 { return 100 }
func (signalLevel) IsLoss() bool   { return false }

func (signalLevel) Text(r series.Ratio) string {
	v, known := r.Value()
	if !known {
		return figure.Dash
	}
	return fmt.Sprintf("%.0f dBm", v+weakestSignal)
}

func signal(name string, sum, periods history.Counter) metric {
	return metric{name, signalLevel{}, func(b *history.Bucket) series.Ratio {
		return series.Ratio{Amount: float64(b.Sums[sum] - weakestSignal*b.Sums[periods]), Per: float64(b.Sums[periods])}
	}}
}

func (m metric) text(b *history.Bucket) string { return m.like.Text(m.of(b)) }

// ratio is amount over per, times scale.
func ratio(amount, per history.Counter, scale float64) func(*history.Bucket) series.Ratio {
	return func(b *history.Bucket) series.Ratio {
		return series.Ratio{Amount: scale * float64(b.Sums[amount]), Per: float64(b.Sums[per])}
	}
}

const (
	perSecond     = 1000 // from per millisecond
	bitsPerSecond = 8 * perSecond
	fromMicros    = 1e-6
)

func traffic(octets, probes history.Counter) func(*history.Bucket) series.Ratio {
	return func(b *history.Bucket) series.Ratio {
		return series.Ratio{Amount: bitsPerSecond * float64(b.Sums[octets]-b.Sums[probes]), Per: float64(b.Sums[history.PeriodMillis])}
	}
}

func probes(octets history.Counter) func(*history.Bucket) series.Ratio {
	return func(b *history.Bucket) series.Ratio {
		if b.Sums[history.UnsplitPeriods] > 0 {
			return series.Ratio{}
		}
		return ratio(octets, history.PeriodMillis, bitsPerSecond)(b)
	}
}

var (
	trafficIn  = metric{"inbound", series.RateIn, traffic(history.InOctets, history.InProbeOctets)}
	trafficOut = metric{"outbound", series.RateOut, traffic(history.OutOctets, history.OutProbeOctets)}
	probesIn   = metric{"inbound", series.RateIn, probes(history.InProbeOctets)}
	probesOut  = metric{"outbound", series.RateOut, probes(history.OutProbeOctets)}
	echoTime   = metric{"LCP echoes", series.EchoTime, ratio(history.EchoMicros, history.EchoPeriods, fromMicros)}
	repeats    = metric{"outbound", series.Repeats, ratio(history.RepeatedOctets, history.FragmentOctets, 1)}
	pingTime   = metric{"pings", series.PingTime, ratio(history.PingMicros, history.PingPeriods, fromMicros)}
)

// plotKinds are the page's plots, of one or two lines each. A plot with no known figure is left out.
var plotKinds = []struct {
	title   string
	metrics []metric
}{
	{"Packet loss", []metric{
		{"inbound", series.LossIn, ratio(history.InLost, history.InSent, 1)},
		{"outbound", series.LossOut, ratio(history.OutLost, history.OutSent, 1)},
	}},
	{"Packet loss after repair", []metric{
		{"inbound", series.UnrepairedIn, ratio(history.InRepairLost, history.InRepairSent, 1)},
		{"outbound", series.UnrepairedOut, ratio(history.OutRepairLost, history.OutRepairSent, 1)},
	}},
	{"Repeats", []metric{repeats}},
	{"Round-trip loss", []metric{
		{"LCP echoes", series.EchoLoss, ratio(history.EchoesLost, history.EchoesSent, 1)},
		{"pings", series.PingLoss, ratio(history.PingsLost, history.PingsSent, 1)},
	}},
	{"Signal", []metric{signal("strength", history.SignalDBm, history.SignalPeriods), signal("RSRP", history.RSRPDBm, history.RSRPPeriods)}},
	{"Damaged frames", []metric{
		{"inbound", series.ErrorsIn, ratio(history.InDamaged, history.InDamagedMillis, perSecond)},
		{"outbound", series.ErrorsOut, ratio(history.OutDamaged, history.OutDamagedMillis, perSecond)},
	}},
	{"Traffic", []metric{trafficIn, trafficOut}},
	{"Probes", []metric{probesIn, probesOut}},
	{"Round-trip time", []metric{echoTime, pingTime}},
}
