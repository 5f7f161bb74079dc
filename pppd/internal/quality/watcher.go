package quality

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/wire"
)

// Settings are the part of a Config that can change in mid-call.
type Settings struct {
	// Stay and Recover are the rules of the K-of-N policy, unless Policy replaces it.
	Stay, Recover lqm.Rule
	Policy        lqm.Policy
	MaxLoss       float64
	Action        Action
	// ProbeShare is the most of the line that probes take while it is in use.
	// ProbeSize, unless zero, is the largest Echo-Request.
	ProbeShare float64
	ProbeSize  int
	// PingHosts are beyond the peer, and one of them must answer. PingBudget, unless
	// zero, is the most octets that pings may cost in 30 days.
	PingHosts  []netip.Addr
	PingBudget int64
}

// Config says how a link is measured and judged, and what follows.
type Config struct {
	Settings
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

	// Drops returns the counts so far. So does Repair, if set, with whether repair is open.
	Drops    func() Drops
	Repair   func() (counts RepairCounts, open bool)
	Log      *logrus.Logger
	OnRecord func(control.Record)
}

// Drops counts packets that are lost above the line.
type Drops struct {
	// Queue is those that our own queue dropped. They are not held against the link.
	Queue uint64
	// Undecodable is those that we could not decompress, and UndecodableAtPeer those
	// of ours that the peer could not, as far as we can tell.
	Undecodable, UndecodableAtPeer uint64
}

// RepairCounts is what has become of the packets that repair has sent and received,
// and how much of its sending was repeats.
type RepairCounts struct{ Confirmed, GivenUp, Delivered, Lost, Octets, RepeatedOctets uint64 }

// Outside is what only the owner of a link can know.
type Outside struct {
	// Unregistered means that the modem has lost the network, and Unusable that the
	// host's interface can carry nothing.
	Unregistered, Unusable bool
	// IPv6Source is our global address, from which to ping.
	IPv6Source netip.Addr
}

func (o *Outside) fault() *Fault {
	switch {
	case o.Unusable:
		return &Fault{Direction: Host, Kind: Unusable}
	case o.Unregistered:
		return &Fault{Direction: Beyond, Kind: Unregistered}
	}
	return nil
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
	outside    Outside
	// Our addresses, while their protocols are up, and the peer's.
	local4, local6, remote4 netip.Addr
	suspectsLargeEcho       bool // in this call
}

// NewWatcher returns a Watcher of a line, whose verdict so far is given.
func NewWatcher(cfg Config, line *wire.Wire, pinger Pinger, verdict Verdict) *Watcher {
	return &Watcher{cfg: cfg, wire: line, pinger: pinger, verdict: verdict, source: None, queueDrops: cfg.Drops().Queue}
}

var sourceTexts = map[Source]string{
	LQR:  "measuring loss in each direction with Link-Quality-Reports",
	Echo: "measuring round-trip loss with LCP Echo, for want of Link-Quality-Reports",
	None: "loss is not measured, for want of Link-Quality-Reports and of echoes",
}

// Open starts the measuring, once the wire has been opened.
func (w *Watcher) Open(now time.Time) {
	w.blameLargeEcho() // a stack that has crashed may start again
	w.meter, w.suspectsLargeEcho = w.newMeter(now), false
	w.wire.Meter, w.source = w.meter, w.meter.source()
	text := "LCP is open; " + sourceTexts[w.source]
	w.cfg.Log.WithField("period", w.meter.period()).Info(text)
	w.record(now, control.KindUp, text, nil)
}

// Close stops the measuring, as LCP leaves the Opened state.
func (w *Watcher) Close() {
	w.verdict.memory.judge, w.suspectsLargeEcho = w.meter.judge, w.meter.diedOnLargeEcho()
	w.meter, w.wire.Meter, w.wire.PacedByEchoes = nil, nil, false
}

// End records the end of the call. It returns the cause, with any advice of its own
// added, and the verdict for the next call.
func (w *Watcher) End(now time.Time, cause *explain.Cause) (*explain.Cause, Verdict) {
	if w.meter != nil {
		w.Close()
	}
	if cause.Reason != explain.Requested && cause.Reason != explain.Host {
		w.blameLargeEcho()
		if w.suspectsLargeEcho {
			cause = &explain.Cause{Reason: cause.Reason, Text: cause.Text, Advice: strings.TrimSuffix(largeEchoAdvice+"; else "+cause.Advice, "; else ")}
		}
	}
	if w.verdict.Quality == lqm.Good { // which a link that is down cannot be
		w.verdict = Verdict{memory: w.verdict.memory}
	}
	w.record(now, control.KindDown, cause.Error(), nil)
	drops := w.cfg.Drops()
	w.cfg.Drops = func() Drops { return drops } // the queue goes on to the next call
	if cause.Reason == explain.Quality {
		return cause, Verdict{memory: w.verdict.memory} // which is judged afresh
	}
	return cause, w.verdict
}

var largeEchoAdvice = fmt.Sprintf("the peer fell silent at our first large echo, which crashes some small stacks: "+
	"unless it answers again in this call, probes now have at most %d octets, and lqm-probe-size %[1]d makes that permanent", safeEchoSize)

// blameLargeEcho keeps probes small from now on, if a large one seems to have
// stopped the peer.
func (w *Watcher) blameLargeEcho() {
	suspect := w.suspectsLargeEcho || w.meter != nil && w.meter.diedOnLargeEcho()
	if suspect && !w.verdict.memory.diesOnLargeEchoes {
		w.verdict.memory.diesOnLargeEchoes = true
		w.cfg.Log.Warn("Probing: " + largeEchoAdvice)
	}
}

// Update applies new settings, if there are any, and news from outside. A new fault from there ends
// the period at once.
func (w *Watcher) Update(now time.Time, settings *Settings, o Outside) {
	s := *cmp.Or(settings, &w.cfg.Settings)
	newHosts, newFault := !slices.Equal(s.PingHosts, w.cfg.PingHosts), o.fault() != nil && w.outside.fault() == nil
	w.cfg.Settings, w.outside = s, o
	if w.meter == nil {
		return
	}
	if newHosts {
		w.meter.pinger.setHosts(s.PingHosts, w.cfg.Baud, w.wire.InFlight.Frame)
		w.meter.judge.accounts[pings] = account{}
	}
	w.setPingSources()
	if newFault && now.After(w.meter.start) {
		w.meter.end = now
	}
}

// Effects is what the action calls for at present.
func (w *Watcher) Effects() Effects { return w.cfg.Action.Effects(w.verdict.Quality) }

// Tick ends the period, if it is over. If the action is then to hang up, it
// returns the cause.
func (w *Watcher) Tick(now time.Time) (hangUp *explain.Cause) {
	for w.meter != nil && hangUp == nil {
		if source := w.meter.source(); source != w.source {
			w.source = source
			w.cfg.Log.Info("Now " + sourceTexts[source])
			w.record(now, control.KindSource, sourceTexts[source], nil)
		}
		w.meter.expire(now)
		if now.Before(w.meter.end) {
			break
		}
		period := w.meter.endPeriod(now)
		if period.Fault != nil && period.Fault.Kind == Silence {
			w.blameLargeEcho()
		}
		change := w.applyPolicy(now, period)
		if change == "" && period.Fault != nil { // the action may be newer than the verdict
			change = "Link quality is still bad: " + period.Fault.String()
		}
		if change != "" && w.Effects().HangUp {
			hangUp = &explain.Cause{Reason: explain.Quality, Text: change, Advice: "check the line, or relax lqm-max-loss"}
		}
	}
	return hangUp
}

// applyPolicy gives a period to the policy, and returns the words for a change
// of verdict, if there is one.
func (w *Watcher) applyPolicy(now time.Time, p *Period) (change string) {
	before := w.verdict.Quality
	w.verdict.addPeriod(&w.cfg, p)
	after := w.verdict.Quality
	if p.Fault != nil {
		w.verdict.memory.lastFault = p.Fault
	}

	drops := w.cfg.Drops().Queue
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
		w.meter.judge.setBad(after == lqm.Bad)
		w.meter.prober.verdictChanged()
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
		w.meter.prober.probe(now, keepAlive)
		w.wire.PacedByEchoes = w.meter.prober.pacesByEchoes(now)
	}
}

// Deadline is when Tick and Probe are next needed, or zero.
func (w *Watcher) Deadline() time.Time {
	if w.meter == nil {
		return time.Time{}
	}
	return w.meter.deadline()
}

// EchoReplied takes an Echo-Reply.
func (w *Watcher) EchoReplied(now time.Time, id uint8) {
	if w.meter != nil {
		w.meter.discount()
		w.meter.echoes.replied(now, id)
	}
}

// ReportsRejected stops our reports for good (RFC 1333 §2.7).
func (w *Watcher) ReportsRejected() {
	if w.meter != nil {
		w.wire.Reports, w.meter.reports.monitor = nil, nil
	}
}

// SetAddresses gives those of one IP version. They are zero while it is down.
func (w *Watcher) SetAddresses(version byte, local, remote netip.Addr) {
	if version == 4 {
		w.local4, w.remote4 = local, remote
	} else {
		w.local6 = local
	}
	w.setPingSources()
}

func (w *Watcher) setPingSources() {
	source6 := w.local6
	if source6.IsValid() && !slices.ContainsFunc(w.cfg.PingHosts, netip.Addr.IsLinkLocalUnicast) {
		source6 = w.outside.IPv6Source
	}
	w.meter.pinger.setSources(w.local4, source6)
}

// Outbound takes each IP packet on its way to the line, before compression.
func (w *Watcher) Outbound(packet []byte) {
	if w.meter != nil {
		w.meter.traffic.outbound(packet)
	}
}

// Inbound takes each data packet from the peer, and reports whether it answers one
// of our pings.
func (w *Watcher) Inbound(now time.Time, packet []byte) (ours bool) {
	m := w.meter
	if m == nil {
		return false
	}
	if m.pinger.receive(now, packet) {
		return true
	}
	m.traffic.inbound(now, packet, m.lastInbound, w.remote4)
	m.prober.budget.earnPacing(ingressShare * float64(m.lastInbound))
	return false
}

// DataReceived counts the peer's data packets since LCP opened.
func (w *Watcher) DataReceived() uint64 {
	if w.meter == nil {
		return 0
	}
	return w.meter.traffic.received
}

// BitErrorRate is the estimate for the line's worse direction, if there is one.
// It includes what has arrived in this period so far.
func (w *Watcher) BitErrorRate() (rate float64, ok bool) {
	noise := w.totals.Noise
	if m := w.meter; m != nil {
		noise.endPeriod(&Period{Figures: m.tally.period, Rx: w.wire.Rx.Since(m.rx)}, m.traffic.trafficCounts)
	}
	return noise.BitErrorRate()
}
