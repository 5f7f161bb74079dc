package quality

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/wire"
)

// Status describes the line and its quality. The phase, the cause and all that
// lies above the line are left to the caller.
func (w *Watcher) Status() control.Status {
	v, totals, line := w.verdict, &w.totals, w.wire
	s := control.Status{
		Quality: control.Quality(v.Quality.String()), Source: control.Source(w.source),
		Window: slices.Clone(v.window), QueueDrops: w.cfg.Drops().Queue, Drops: control.Drops{Control: line.ControlDrops()},
		RoundTrip: roundTrip(totals.Echoes), Ping: roundTrip(totals.Pings), MIB: w.mib(),
	}
	s.Policy = &control.Policy{
		K: w.cfg.Stay.K, N: w.cfg.Stay.N, RecoverK: w.cfg.recoverRule().K, RecoverN: w.cfg.recoverRule().N,
		MaxLoss: w.cfg.MaxLoss, Action: string(w.cfg.Action),
	}
	s.In, s.Out = directions(line.Rx.Counts, line.Tx.Counts, totals.Figures)
	if !line.Since.IsZero() {
		s.Since = new(line.Since)
	}
	if w.cfg.Baud > 0 {
		s.Speed = new(w.cfg.Baud)
	}
	if rate := line.Pacer.Rate(); rate > 0 {
		s.Rate = &rate
	}
	if v.Quality == lqm.Bad && v.memory.lastFault != nil {
		s.Fault, s.FaultText = faultFigures(v.memory.lastFault), new(v.memory.lastFault.String())
	}
	s.Measuring = &control.Measuring{Octets: totals.ProbeOctets}
	if m := w.meter; m != nil {
		s.MTU, s.Period = new(line.MTU()), new(m.periodLength().Seconds())
		s.Measuring.Share, s.Measuring.ProbeSize = m.probeShare, new(m.paddedSize())
		echoes, _ := m.echoes.missed()
		pings, _ := m.pinger.missed()
		s.RoundTrip, s.Ping = withOverdue(s.RoundTrip, echoes), withOverdue(s.Ping, pings)
	} else if v.Quality == lqm.Good {
		s.Quality = control.QualityUnknown // LCP is not open
	}
	if rate, ok := totals.Noise.BitErrorRate(); ok {
		s.BitErrorRate, s.BestMTU = &rate, new(BestMTU(rate, line.Theirs.MRU))
	}
	return s
}

func directions(rx, tx wire.Counts, f Figures) (in, out control.Direction) {
	in, out = direction(rx, f.In), direction(tx, f.Out)
	in.Errors, in.Discards = new(rx.Errors), new(uint64(0)) // Rx has no buffer to run out of
	if f.Out != nil {
		out.Errors, out.Discards = new(uint64(f.Out.Errors)), new(uint64(f.Out.Discards))
	}
	return in, out
}

func direction(c wire.Counts, l *lqm.Loss) control.Direction {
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

// withOverdue adds the answers that are missing. Once those show an outage, the loss
// ratio includes them, and the last round trip no longer stands for the present one.
func withOverdue(rt *control.RoundTrip, overdue int) *control.RoundTrip {
	if overdue == 0 {
		return rt
	}
	rt = cmp.Or(rt, new(control.RoundTrip))
	rt.Overdue = overdue
	if overdue >= silentAfter {
		rt.LossRatio, rt.Delay, rt.Jitter = ratio(rt.Lost+int64(overdue), rt.Sent+int64(overdue)), nil, nil
	}
	return rt
}

func periodFigures(p *Period, drops uint64) *control.Period {
	c := &control.Period{
		Duration: p.Duration.Seconds(), Source: control.Source(p.Source), Outcome: control.Outcome(p.Outcome.String()),
		RoundTrip: roundTrip(p.Echoes), Ping: roundTrip(p.Pings), QueueDrops: drops,
	}
	c.In, c.Out = directions(p.Rx, p.Tx, p.Figures)
	if p.Fault != nil {
		c.Fault = faultFigures(p.Fault)
	}
	if p.Fault != nil && p.Fault.Kind == Silence {
		c.RoundTrip, c.Ping = withOverdue(c.RoundTrip, p.overdueEchoes), withOverdue(c.Ping, p.overduePings)
	}
	return c
}

func faultFigures(f *Fault) *control.Fault {
	c := &control.Fault{Direction: string(f.Direction), Kind: string(f.Kind)}
	if f.Sent > 0 {
		c.Sent, c.Lost = new(f.Sent), new(f.Lost)
	}
	return c
}

// summary gives a period's losses, to follow the verdict that it decided.
func summary(p *Period) string {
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
	if p.Source != LQR {
		add("echoes", p.Echoes.Lost, p.Echoes.Sent)
	}
	add("pings", p.Pings.Lost, p.Pings.Sent)
	if len(parts) == 0 {
		return ""
	}
	return ": the last period lost " + strings.Join(parts, ", ")
}

func (w *Watcher) mib() *control.MIB {
	hundredths := func(d time.Duration) int64 { return int64(d / (10 * time.Millisecond)) }
	mib := &control.MIB{
		Quality: w.verdict.Quality.String(), InGoodOctets: uint32(w.wire.Rx.Octets),
		ConfigPeriod: hundredths(w.cfg.ReportPeriod), ConfigStatus: "enabled",
	}
	if w.verdict.Quality == lqm.Unknown || w.verdict.Quality == lqm.Good && w.meter == nil {
		mib.Quality = "not-determined"
	}
	if w.cfg.NoReports {
		mib.ConfigStatus = "disabled"
	}
	if w.wire.Reports == nil {
		return mib
	}
	// Each end's period is the one that the other asked for.
	if o := w.wire.Theirs; o.LQR {
		mib.LocalPeriod = new(hundredths(o.Period))
	}
	if o := w.wire.Ours; o.LQR {
		mib.RemotePeriod = new(hundredths(o.Period))
	}
	last, saved, ok := w.wire.Reports.Last()
	mib.OutLQRs, mib.InLQRs = w.wire.Reports.OutLQRs(), saved.LQRs
	if ok {
		b := last.Append(nil)
		for _, field := range []uint32{saved.LQRs, saved.Packets, saved.Discards, saved.Errors, saved.Octets} {
			b = binary.BigEndian.AppendUint32(b, field)
		}
		mib.LastReceived = new(hex.EncodeToString(b))
	}
	return mib
}
