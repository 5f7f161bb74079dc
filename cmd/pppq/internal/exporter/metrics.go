package exporter

import (
	"fmt"
	"maps"
	"net/netip"

	"github.com/prometheus/client_golang/prometheus"

	"pppq/pppd/control"
)

// collector asks the daemons at each scrape.
type collector func() ([]control.Status, error)

// Describe sends nothing, as the metrics depend on what is known at the time.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	links, err := c()
	all := series{out: out}
	all.gauge("links", "Links whose daemon answered.", new(float64(len(links))))
	all.gauge("scrape_complete", "Whether every daemon answered.", flag(err == nil))

	// Daemons in different network namespaces may share both names.
	taken := map[[2]string]bool{}
	for _, s := range links {
		if taken[[2]string{s.Interface, s.Device}] {
			s.Device = fmt.Sprintf("%s (pid %d)", s.Device, s.PID)
		}
		taken[[2]string{s.Interface, s.Device}] = true
		all.with("interface", s.Interface).with("device", s.Device).link(s)
	}
}

func (m series) link(s control.Status) {
	m.gauge("up", "Whether the link is in the network phase and has an address.",
		flag(s.Phase == control.PhaseNetwork && (s.Local != nil || s.Local6 != nil)))
	m.with("local", text(s.Local)).with("remote", text(s.Remote)).
		with("local6", text(s.Local6)).with("remote6", text(s.Remote6)).
		gauge("address_info", "The addresses of the two ends, as labels.", flag(true))
	state(m, "phase", "1 for the link's phase (RFC 1661 section 3.2).", s.Phase,
		control.PhaseDead, control.PhaseEstablish, control.PhaseAuthenticate, control.PhaseNetwork, control.PhaseTerminate)
	state(m, "quality", "1 for the policy's verdict on the link.", s.Quality,
		control.QualityUnknown, control.QualityGood, control.QualityBad)
	state(m, "source", "1 for the source of the loss figures.", s.Source,
		control.SourceLQR, control.SourceEcho, control.SourceNone)

	m.gauge("speed_baud", "The port's speed, or the configured line rate.", number(s.Speed))
	m.gauge("mtu_bytes", "The largest packet that the link sends.", number(s.MTU))
	m.gauge("best_mtu_bytes", "The MTU that would carry most at the estimated bit error rate.", number(s.BestMTU))
	m.gauge("bit_error_ratio", "The bit error rate, estimated from recent loss.", s.BitErrorRate)
	m.gauge("period_seconds", "The length of a policy period.", s.Period)
	m.counter("queue_dropped_packets", "Packets dropped from our own queue, which are not line loss.", number(&s.QueueDrops))
	m.counter("decompression_dropped_packets", "Packets that arrived whole but could not be expanded, which are not line loss.", number(s.DecompressionDrops))
	for reason, n := range map[string]uint64{
		"too-big": s.Drops.TooBig, "not-open": s.Drops.NotOpen, "suspended": s.Drops.Suspended, "refused": s.Drops.Refused, "control": s.Drops.Control,
	} {
		m.with("reason", reason).counter("dropped_packets", "Other packets that this end dropped, which are not line loss.", number(&n))
	}
	if s.Measuring != nil {
		m.counter("measuring_bytes", "Octets sent in order to measure: echoes, replies, pings and extra reports.", number(&s.Measuring.Octets))
		m.gauge("measuring_line_ratio", "The share of the line that they took in the last period.", s.Measuring.Share)
	}
	if s.Since != nil {
		m.gauge("call_start_time_seconds", "When LCP first opened on this call, in Unix time.", new(float64(s.Since.UnixMilli())/1000))
	}
	m.modem(s.Modem)
	m.recovery(s)
	m.with("direction", "in").direction(s.In)
	m.with("direction", "out").direction(s.Out)
	m.repair(s.Repair)
	m.with("probe", "echo").roundTrip(s.RoundTrip)
	m.with("probe", "ping").roundTrip(s.Ping)
}

func (m series) direction(d control.Direction) {
	m.counter("packets", "Frames that this end sent, or received intact.", number(&d.Packets))
	m.counter("bytes", "Their octets, counted as in RFC 1333 section 2.3.", number(&d.Octets))
	m.counter("wire_bytes", "Octets on the wire, with escapes, flags and damaged frames.", number(&d.WireOctets))
	m.counter("errors", "Damaged frames, as the receiver counts them.", number(d.Errors))
	m.counter("discards", "Frames that the receiver had no room for.", number(d.Discards))
	m.counter("lqr_sent_packets", "Packets sent between the first and the latest Link-Quality-Report.", number(d.PacketsSent))
	m.counter("lqr_lost_packets", "Packets lost between the first and the latest Link-Quality-Report.", number(d.PacketsLost))
	m.counter("lqr_sent_bytes", "Octets sent between the first and the latest Link-Quality-Report.", number(d.OctetsSent))
	m.counter("lqr_lost_bytes", "Octets lost between the first and the latest Link-Quality-Report.", number(d.OctetsLost))
	m.counter("lqr_sent_reports", "Link-Quality-Reports sent.", number(d.ReportsSent))
	m.counter("lqr_lost_reports", "Link-Quality-Reports lost.", number(d.ReportsLost))
	m.gauge("lqr_loss_ratio", "Lost packets over sent packets, for the whole call.", d.LossRatio)
	if d.PacketsSent != nil {
		m.gauge("lqr_inconsistent", "Whether the ends count differently, so that octet figures are not to be trusted.", flag(d.Inconsistent))
	}
}

func (m series) roundTrip(r *control.RoundTrip) {
	if r == nil {
		return
	}
	m.counter("probes_sent", "LCP echoes or lqm-ping pings whose fate is known.", number(&r.Sent))
	m.counter("probes_lost", "Those of them that got no reply.", number(&r.Lost))
	m.gauge("probes_overdue", "Probes that have gone unanswered since the last reply. Two or more are an outage.", number(&r.Overdue))
	m.gauge("probe_loss_ratio", "Lost probes over sent probes for the whole call, with those of an outage.", r.LossRatio)
	m.gauge("round_trip_seconds", "The smoothed round-trip time.", r.Delay)
	m.gauge("round_trip_min_seconds", "The shortest round trip.", r.MinDelay)
	m.gauge("round_trip_max_seconds", "The longest round trip.", r.MaxDelay)
	m.gauge("round_trip_jitter_seconds", "The smoothed difference between successive round trips.", r.Jitter)
}

// series sends metrics that share some labels. A nil value sends nothing.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (m series) with(label, value string) series {
	labels := prometheus.Labels{label: value}
	maps.Copy(labels, m.labels)
	return series{m.out, labels}
}

func (m series) gauge(name, help string, value *float64) {
	m.send(name, help, prometheus.GaugeValue, value)
}

func (m series) counter(name, help string, value *float64) {
	m.send(name+"_total", help, prometheus.CounterValue, value)
}

func (m series) send(name, help string, kind prometheus.ValueType, value *float64) {
	if value == nil {
		return
	}
	desc := prometheus.NewDesc("pppq_"+name, help, nil, m.labels)
	metric, err := prometheus.NewConstMetric(desc, kind, *value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	m.out <- metric
}

// state sends a series for each value, so that none comes and goes.
func state[T ~string](m series, name, help string, current T, all ...T) {
	for _, value := range all {
		m.with(name, string(value)).gauge(name, help, flag(value == current))
	}
}

func number[T int | int64 | uint64](n *T) *float64 {
	if n == nil {
		return nil
	}
	return new(float64(*n))
}

func flag(b bool) *float64 {
	if b {
		return new(1.0)
	}
	return new(0.0)
}

func text(a *netip.Addr) string {
	if a == nil {
		return ""
	}
	return a.String()
}
