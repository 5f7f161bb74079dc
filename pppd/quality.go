package pppd

import (
	"cmp"
	"encoding/binary"
	"errors"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/echo"
	"pppq/pppd/internal/quality"
)

// watch is the Link-Manager's measuring of the line.
type watch struct {
	meter  *quality.Meter // while LCP is open
	totals quality.Totals
	source quality.Source
	echo   []byte // scratch
	drops  uint64 // of the queue, when the period began
}

func (m *manager) initQuality() {
	m.watch = watch{source: quality.None, drops: m.iface.queue.Drops()}
	m.demux.Handle(hdlc.LQR, m.receiveReport)
	m.iface.verdict.adopt(m.cfg.Quality)
}

func (m *manager) startQuality() {
	ours, theirs, e := m.ours, m.theirs, m.cfg.Echo
	timer, agreed := lcp.ReportTimer(ours, theirs)
	if agreed {
		m.mux.StartReports(lqm.NewMonitor(m.now, lqm.Config{
			Magic: ours.Magic, Timer: timer, Initial: m.rx.Saved(),
			MaxFrame: max(m.cfg.LCP.MRU, theirs.MRU) + hdlc.Overhead,
		}))
	}
	_, shimmed := m.owner.(*shimmed)
	action, free := m.cfg.Quality.Action, e.Period > 0
	m.watch.meter = quality.New(m.now, quality.Config{
		Sender: prober{m}, Flight: m.flight, Tx: &m.tx.Counts, Rx: &m.rx.Counts, Totals: &m.watch.totals,
		Baud: m.cfg.LineRate, FullSize: min(m.mtu(), ours.MRU),
		Reports: m.mux.Reports, ReportPeriod: max(timer, ours.Period),
		EchoPeriod: cmp.Or(e.Period, defaultPeriod),
		KeepAlive:  echo.KeepAlive{Interval: e.Interval, Failure: e.Failure, Adaptive: e.Adaptive},
		NoEcho:     e.Forbidden && !free, QuietEcho: e.Adaptive && !free, KeepAliveOnly: e.Interval > 0 && !free,
		MustProbe: action != ActionLog,
		// Holding pppd's frames back would only move its queue, and delay its Echo-Replies.
		Unpaced: shimmed,
		MaxLoss: m.cfg.Quality.MaxLoss, Window: m.cfg.Quality.Stay.N, Ping: m.cfg.Quality.Ping, PingID: uint16(ours.Magic),
	}, m.iface.verdict.quality == lqm.Bad)
	m.watch.source = m.watch.meter.Source()
	m.scaleQueue()
	text := "LCP is open; " + sourceTexts[m.watch.source]
	m.log.WithField("period", m.watch.meter.PeriodLength()).Info(text)
	m.record(control.KindUp, text, nil)
}

var sourceTexts = map[quality.Source]string{
	quality.LQR:  "measuring loss in each direction with Link-Quality-Reports",
	quality.Echo: "measuring round-trip loss with LCP Echo, for want of Link-Quality-Reports",
	quality.None: "loss is not measured, for want of Link-Quality-Reports and of echoes",
}

func (m *manager) stopQuality() {
	m.mux.Reset()
	m.watch.meter = nil
}

func (m *manager) receiveReport(info []byte) {
	if m.mux.Reports == nil {
		if m.cfg.LCP.NoLQR {
			m.lcp.RejectProtocol(uint16(hdlc.LQR), info)
		}
		return
	}
	r, err := lqm.ParseReport(info)
	if err != nil {
		m.log.Debug(err)
		return
	}
	iv, err := m.mux.Reports.Receive(m.now, r, m.rx.Saved())
	if errors.Is(err, lqm.ErrLooped) {
		m.looped()
		return
	}
	m.loops = 0
	m.watch.meter.Report(m.now, r, iv)
}

func (m *manager) echoReplied(id uint8) {
	m.loops = 0
	m.watch.meter.EchoReply(m.now, id)
	m.scaleQueue()
}

// reportsRejected stops our reports for good (RFC 1333 §2.7).
func (m *manager) reportsRejected() {
	m.mux.Reports = nil
	m.watch.meter.StopReports()
}

func (m *manager) tickQuality() {
	for m.watch.meter != nil {
		if source := m.watch.meter.Source(); source != m.watch.source {
			m.watch.source = source
			m.log.Info("Now " + sourceTexts[source])
			m.record(control.KindSource, sourceTexts[source], nil)
		}
		period, dead := m.watch.meter.Tick(m.now)
		if dead {
			m.log.Infof("No response to %d echo-requests", m.cfg.Echo.Failure)
			m.hangUp(&Cause{
				Reason: ReasonPeerDead, Text: "Serial link appears to be disconnected",
				Advice: "check the cable, the modem and the far end",
			})
		}
		if period == nil {
			return
		}
		m.periodEnded(period)
	}
}

func (m *manager) periodEnded(p *quality.Period) {
	v := &m.iface.verdict
	before := v.quality
	v.judge(p)

	drops := m.iface.queue.Drops()
	figures := periodFigures(p, drops-m.watch.drops)
	m.watch.drops = drops
	m.record(control.KindPeriod, "", figures)
	if v.quality == before {
		return
	}

	text := "Link quality is " + v.quality.String()
	entry := m.log.WithFields(logrus.Fields{"source": p.Source})
	if v.quality == lqm.Bad {
		if p.Fault != nil {
			text += ": " + p.Fault.String()
			entry = entry.WithField("direction", p.Fault.Direction)
		}
		entry.WithField("action", m.cfg.Quality.Action).Warn(text)
	} else {
		if before == lqm.Bad {
			text += " again"
		}
		text += summary(p)
		entry.Info(text)
	}
	m.record(control.KindQuality, text, figures)
	if bad := v.quality == lqm.Bad; bad != (before == lqm.Bad) {
		m.watch.meter.SetBad(bad)
		m.act(bad, text)
	}
}

// act does the Link's part of the action. Suspension needs no more than acting.
func (m *manager) act(bad bool, why string) {
	switch action := m.cfg.Quality.Action; {
	case action == ActionClose:
		m.restNetworks(bad)
	case action == ActionHangup && bad:
		m.hangUp(&Cause{Reason: ReasonQuality, Text: why, Advice: "check the line, or relax lqm-max-loss"})
	}
}

// acting reports whether an action is in force.
func (m *manager) acting(a Action) bool {
	return m.iface.verdict.quality == lqm.Bad && m.cfg.Quality.Action == a
}

func (m *manager) record(kind control.Kind, text string, p *control.Period) {
	if m.cfg.OnRecord != nil {
		quality := control.Quality(m.iface.verdict.quality.String())
		m.cfg.OnRecord(control.Record{Time: m.now, Kind: kind, Quality: quality, Text: text, Period: p})
	}
}

// prober is the Meter's quality.Sender.
type prober struct{ *manager }

func (p prober) SendEcho(id uint8, padding []byte) {
	w := &p.watch
	w.echo = append(binary.BigEndian.AppendUint32(w.echo[:0], p.ours.Magic), padding...)
	p.packet = fsm.Packet{Code: lcp.EchoRequest, ID: id, Data: w.echo}.Append(p.packet[:0])
	if padding == nil {
		p.mux.Control(hdlc.LCP, p.packet)
	} else {
		p.mux.Probe(p.packet)
	}
}

func (p prober) SendPing(packet []byte) { p.mux.Control(hdlc.IPv4, packet) }
