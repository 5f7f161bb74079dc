package pppd

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/datapath"
	"pppq/pppd/internal/quality"
)

func (m *manager) status() control.Status {
	v, totals := &m.iface.verdict, &m.watch.totals
	s := control.Status{
		Phase: m.phase, Quality: control.Quality(v.quality.String()), Source: control.Source(m.watch.source),
		Window: slices.Clone(v.window), QueueDrops: m.iface.queue.Drops(), DecompressionDrops: new(m.compression.drops),
		RoundTrip: roundTrip(totals.Echoes), Ping: roundTrip(totals.Pings), MIB: m.mib(),
	}
	s.Policy = &control.Policy{
		K: v.stay.K, N: v.stay.N, RecoverK: v.recover.K, RecoverN: v.recover.N,
		MaxLoss: m.cfg.Quality.MaxLoss, Action: string(m.cfg.Quality.Action),
	}
	s.In, s.Out = directions(m.rx.Counts, m.tx.Counts, totals.Figures)
	if !m.since.IsZero() {
		s.Since = new(m.since)
	}
	if m.auth.vouched {
		s.PeerName = new(m.auth.peerName)
	}
	if m.cause != nil {
		s.Cause = new(m.cause.Error())
	}
	if m.cfg.LineRate > 0 {
		s.Speed = new(m.cfg.LineRate)
	}
	if rate := m.flight.Rate(); rate > 0 {
		s.Rate = &rate
	}
	if m.watch.meter != nil {
		s.MTU, s.Period = new(m.mtu()), new(m.watch.meter.PeriodLength().Seconds())
		echoes, pings := m.watch.meter.Overdue()
		s.RoundTrip, s.Ping = withOverdue(s.RoundTrip, echoes), withOverdue(s.Ping, pings)
	}
	if rate, ok := totals.Noise.BitErrorRate(); ok {
		s.BitErrorRate, s.BestMTU = &rate, new(quality.BestMTU(rate, m.theirs.MRU))
	}
	for _, n := range m.networks {
		switch {
		case n.up == nil:
		case n.version == 4:
			s.Local, s.DNS = new(n.up.Local), slices.Clone(n.up.DNS)
			if n.up.Remote.IsValid() {
				s.Remote = new(n.up.Remote)
			}
		default:
			s.Local6, s.Remote6 = new(n.up.Local), new(n.up.Remote)
		}
	}
	return s
}

func directions(rx, tx datapath.Counts, f quality.Figures) (in, out control.Direction) {
	in, out = direction(rx, f.In), direction(tx, f.Out)
	in.Errors, in.Discards = new(rx.Errors), new(uint64(0)) // Rx has no buffer to run out of
	if f.Out != nil {
		out.Errors, out.Discards = new(uint64(f.Out.Errors)), new(uint64(f.Out.Discards))
	}
	return in, out
}

func direction(c datapath.Counts, l *lqm.Loss) control.Direction {
	d := control.Direction{Packets: c.Packets, Octets: c.Octets, WireOctets: c.Wire}
	if l == nil {
		return d
	}
	d.PacketsSent, d.PacketsLost = new(l.PacketsSent), new(l.PacketsLost)
	d.ReportsSent, d.ReportsLost = new(l.LQRsSent), new(l.LQRsLost)
	d.LossRatio, d.Inconsistent = ratio(l.PacketsLost, l.PacketsSent), !l.Consistent()
	if !l.Lapped {
		d.OctetsSent, d.OctetsLost = new(l.OctetsSent), new(l.OctetsLost)
	}
	return d
}

func ratio(lost, sent int64) *float64 {
	if sent <= 0 || lost < 0 {
		return nil
	}
	return new(min(1, float64(lost)/float64(sent)))
}

func roundTrip(r lqm.RoundTrips) *control.RoundTrip {
	if r.Sent == 0 {
		return nil
	}
	rt := &control.RoundTrip{Sent: r.Sent, Lost: r.Lost, LossRatio: ratio(r.Lost, r.Sent)}
	if r.Timed > 0 {
		rt.Delay, rt.MinDelay, rt.MaxDelay = new(r.Smoothed.Seconds()), new(r.Min.Seconds()), new(r.Max.Seconds())
	}
	if r.Timed > 1 {
		rt.Jitter = new(r.Jitter.Seconds())
	}
	return rt
}

func withOverdue(rt *control.RoundTrip, n int) *control.RoundTrip {
	if rt != nil {
		rt.Overdue = n
	}
	return rt
}

func periodFigures(p *quality.Period, drops uint64) *control.Period {
	c := &control.Period{
		Duration: p.Duration.Seconds(), Source: control.Source(p.Source), Outcome: control.Outcome(p.Outcome.String()),
		RoundTrip: roundTrip(p.Echoes), Ping: roundTrip(p.Pings), QueueDrops: drops,
	}
	c.In, c.Out = directions(p.Rx, p.Tx, p.Figures)
	if f := p.Fault; f != nil {
		c.Fault = &control.Fault{Direction: string(f.Direction), Kind: string(f.Kind)}
		if f.Kind != quality.Silence {
			c.Fault.Sent, c.Fault.Lost = new(f.Sent), new(f.Lost)
		}
	}
	return c
}

// summary gives a period's losses, to follow the verdict that it decided.
func summary(p *quality.Period) string {
	var parts []string
	add := func(name string, lost, sent int64) {
		if sent > 0 {
			parts = append(parts, fmt.Sprintf("%d of %d %s", lost, sent, name))
		}
	}
	if p.In != nil {
		add("inbound", p.In.PacketsLost, p.In.PacketsSent)
	}
	if p.Out != nil {
		add("outbound", p.Out.PacketsLost, p.Out.PacketsSent)
	}
	if p.Source != quality.LQR {
		add("echoes", p.Echoes.Lost, p.Echoes.Sent)
	}
	add("pings", p.Pings.Lost, p.Pings.Sent)
	if len(parts) == 0 {
		return ""
	}
	return ": the last period lost " + strings.Join(parts, ", ")
}

func (m *manager) mib() *control.MIB {
	hundredths := func(d time.Duration) int64 { return int64(d / (10 * time.Millisecond)) }
	mib := &control.MIB{
		Quality: m.iface.verdict.quality.String(), InGoodOctets: uint32(m.rx.Octets),
		ConfigPeriod: hundredths(m.cfg.LCP.LQRPeriod), ConfigStatus: "enabled",
	}
	if m.iface.verdict.quality == lqm.Unknown {
		mib.Quality = "not-determined"
	}
	if m.cfg.LCP.NoLQR {
		mib.ConfigStatus = "disabled"
	}
	if m.mux.Reports == nil {
		return mib
	}
	// Each end's period is the one that the other asked for.
	if o := m.theirs; o.LQR {
		mib.LocalPeriod = new(hundredths(o.Period))
	}
	if o := m.ours; o.LQR {
		mib.RemotePeriod = new(hundredths(o.Period))
	}
	last, saved, ok := m.mux.Reports.Last()
	mib.OutLQRs, mib.InLQRs = m.mux.Reports.OutLQRs(), saved.LQRs
	if ok {
		b := last.Append(nil)
		for _, field := range []uint32{saved.LQRs, saved.Packets, saved.Discards, saved.Errors, saved.Octets} {
			b = binary.BigEndian.AppendUint32(b, field)
		}
		mib.LastReceived = new(hex.EncodeToString(b))
	}
	return mib
}
