package quality

import (
	"net/netip"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/wire"
)

// Config says how a link is measured and judged, and what follows.
type Config struct {
	// Stay and Recover are the rules of the K-of-N policy, unless Policy replaces it.
	Stay, Recover lqm.Rule
	Policy        lqm.Policy
	MaxLoss       float64
	Action        Action
	// Ping, if valid, is a host beyond the peer that must also answer.
	Ping netip.Addr

	// ReportPeriod is what we ask of the peer, unless NoReports.
	ReportPeriod time.Duration
	NoReports    bool
	// EchoPeriod is the policy period without reports.
	EchoPeriod time.Duration
	// KeepAlive is the interval of the keep-alive's echoes, or zero.
	KeepAlive time.Duration
	// NoEcho forbids echoes, and QuietEcho those while data arrives.
	// KeepAliveOnly leaves a quiet link to the keep-alive's echoes.
	NoEcho, QuietEcho, KeepAliveOnly bool
	// Unpaced sends no echoes for the sake of pacing.
	Unpaced bool
	// Baud is the line's nominal speed, or zero.
	Baud int

	// QueueDrops returns the count of packets that our queue has dropped.
	QueueDrops func() uint64
	Log        *logrus.Logger
	OnRecord   func(control.Record)
}

// Pinger sends an IP packet of our own, ahead of data.
type Pinger interface {
	SendPing(now time.Time, packet []byte, label wire.Label)
}

// Watcher measures one call, and keeps the verdict on its line.
type Watcher struct {
	cfg     Config
	wire    *wire.Wire
	pinger  Pinger
	verdict Verdict

	meter      *Meter // nil unless LCP is open
	totals     Totals
	source     Source
	queueDrops uint64 // when the period began
}

// NewWatcher returns a Watcher of a line, whose verdict so far is given.
func NewWatcher(cfg Config, line *wire.Wire, pinger Pinger, verdict Verdict) *Watcher {
	return &Watcher{cfg: cfg, wire: line, pinger: pinger, verdict: verdict, source: None, queueDrops: cfg.QueueDrops()}
}

var sourceTexts = map[Source]string{
	LQR:  "measuring loss in each direction with Link-Quality-Reports",
	Echo: "measuring round-trip loss with LCP Echo, for want of Link-Quality-Reports",
	None: "loss is not measured, for want of Link-Quality-Reports and of echoes",
}

// Open starts the measuring, once the wire has been opened.
func (w *Watcher) Open(now time.Time) {
	w.meter = newMeter(now, w.cfg, w.wire, w.pinger, &w.totals, w.verdict.Quality == lqm.Bad)
	w.wire.Meter, w.source = w.meter, w.meter.Source()
	text := "LCP is open; " + sourceTexts[w.source]
	w.cfg.Log.WithField("period", w.meter.PeriodLength()).Info(text)
	w.record(now, control.KindUp, text, nil)
}

// Close stops the measuring, as LCP leaves the Opened state.
func (w *Watcher) Close() { w.meter, w.wire.Meter, w.wire.Steered = nil, nil, false }

// End records the end of the call, and returns the verdict for the next.
func (w *Watcher) End(now time.Time, cause *explain.Cause) Verdict {
	w.record(now, control.KindDown, cause.Error(), nil)
	drops := w.cfg.QueueDrops()
	w.cfg.QueueDrops = func() uint64 { return drops } // the queue goes on to the next call
	if cause.Reason == explain.Quality {
		return Verdict{} // which is judged afresh
	}
	return w.verdict
}

// Effects is what the action calls for at present.
func (w *Watcher) Effects() Effects { return w.cfg.Action.Effects(w.verdict.Quality) }

// Judge ends the period, if it is over. If the action is then to hang up, it
// returns the cause.
func (w *Watcher) Judge(now time.Time) (hangUp *explain.Cause) {
	for w.meter != nil && hangUp == nil {
		if source := w.meter.Source(); source != w.source {
			w.source = source
			w.cfg.Log.Info("Now " + sourceTexts[source])
			w.record(now, control.KindSource, sourceTexts[source], nil)
		}
		period := w.meter.endPeriod(now)
		if period == nil {
			break
		}
		if change := w.applyPolicy(now, period); change != "" && w.Effects().HangUp {
			hangUp = &explain.Cause{Reason: explain.Quality, Text: change, Advice: "check the line, or relax lqm-max-loss"}
		}
	}
	return hangUp
}

// applyPolicy gives a period to the policy, and returns the words for a change
// of verdict, if there is one.
func (w *Watcher) applyPolicy(now time.Time, p *Period) (change string) {
	before := w.verdict.Quality
	w.verdict.judge(&w.cfg, p)
	after := w.verdict.Quality

	drops := w.cfg.QueueDrops()
	figures := periodFigures(p, drops-w.queueDrops)
	w.queueDrops = drops
	w.record(now, control.KindPeriod, "", figures)
	if after == before {
		return ""
	}

	change = "Link quality is " + after.String()
	entry := w.cfg.Log.WithFields(logrus.Fields{"source": p.Source})
	if after == lqm.Bad {
		if p.Fault != nil {
			change += ": " + p.Fault.String()
			entry = entry.WithField("direction", p.Fault.Direction)
		}
		entry.WithField("action", w.cfg.Action).Warn(change)
	} else {
		if before == lqm.Bad {
			change += " again"
		}
		change += summary(p)
		entry.Info(change)
	}
	w.record(now, control.KindQuality, change, figures)
	if after == lqm.Bad || before == lqm.Bad {
		w.meter.SetBad(after == lqm.Bad)
	}
	return change
}

func (w *Watcher) record(now time.Time, kind control.Kind, text string, p *control.Period) {
	if w.cfg.OnRecord != nil {
		w.cfg.OnRecord(control.Record{Time: now, Kind: kind, Quality: control.Quality(w.verdict.Quality.String()), Text: text, Period: p})
	}
}

// Probe sends the probes that are due. keepAlive asks for an echo in any case.
func (w *Watcher) Probe(now time.Time, keepAlive bool) {
	if w.meter != nil {
		w.meter.probe(now, keepAlive)
		w.wire.Steered = w.meter.Steering(now)
	}
}

// Deadline is when Judge and Probe are next needed, or zero.
func (w *Watcher) Deadline() time.Time {
	if w.meter == nil {
		return time.Time{}
	}
	return w.meter.Deadline()
}

// EchoReplied takes an Echo-Reply.
func (w *Watcher) EchoReplied(now time.Time, id uint8) {
	if w.meter != nil {
		w.meter.EchoReply(now, id)
	}
}

// ReportsRejected stops our reports for good (RFC 1333 §2.7).
func (w *Watcher) ReportsRejected() {
	if w.meter != nil {
		w.wire.Reports = nil
		w.meter.StopReports()
	}
}

// SetLocal gives our IPv4 address, or the zero Addr while there is none.
func (w *Watcher) SetLocal(a netip.Addr) { w.meter.SetLocal(a) }

// Inbound takes each data packet from the peer, and reports whether it answers one
// of our pings.
func (w *Watcher) Inbound(now time.Time, packet []byte) (ours bool) {
	if w.meter == nil {
		return false
	}
	if len(packet) > 0 && packet[0]>>4 == 4 && w.meter.PingReply(now, packet) {
		return true
	}
	w.meter.echoes.trafficAt = now
	w.meter.dataReceived++
	return false
}

// DataReceived counts the peer's data packets since LCP opened.
func (w *Watcher) DataReceived() uint64 {
	if w.meter == nil {
		return 0
	}
	return w.meter.dataReceived
}
