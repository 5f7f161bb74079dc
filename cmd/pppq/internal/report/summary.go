package report

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"pppq/cmd/pppq/internal/series"
	"pppq/pppd/control"
)

// State is what a link was at some time.
type State string

// The states. The first three are those of a link that is up.
const (
	Good       State = "good"
	Bad        State = "bad"
	Unjudged   State = "unknown"
	Down       State = "down"
	Unrecorded State = "unrecorded"
)

func (s State) isOutage() bool { return s == Bad || s == Down }

// Report is all that a page says.
type Report struct {
	Links    []*Link  `json:"links"`
	Problems []string `json:"problems"`

	made    time.Time
	sources []string
}

// Link is the summary of one link's history.
type Link struct {
	Interface string    `json:"interface"`
	Device    string    `json:"device"`
	From      time.Time `json:"from"`
	To        time.Time `json:"to"`
	// Verdict is the state at the end.
	Verdict State   `json:"verdict"`
	Advice  *string `json:"advice"`
	// Seconds is the time spent in each state.
	Seconds       map[State]float64 `json:"seconds"`
	Periods       int               `json:"periods"`
	FailedPeriods int               `json:"failed_periods"`
	In            *Loss             `json:"in"`
	Out           *Loss             `json:"out"`
	Echoes        *Loss             `json:"round_trip"`
	Pings         *Loss             `json:"ping"`
	Outages       []*Outage         `json:"outages"`

	*history
	stretches    []stretch
	lastCause    string
	causes       map[string]int // where each stands in the latest outage that had it
	total        series.Sample
	faults       map[fault]int
	queueDrops   uint64
	inconsistent bool
}

// Loss is a sum over the periods.
type Loss struct {
	Sent int64 `json:"packets_sent"`
	Lost int64 `json:"packets_lost"`
}

// An Outage is a time in which a link was down or bad.
type Outage struct {
	Start    time.Time `json:"start"`
	Duration float64   `json:"duration"`
	// Ended is false if the record stops first.
	Ended  bool    `json:"ended"`
	Causes []Cause `json:"causes"`
}

// A Cause is the text of an event that began an outage or kept it going.
type Cause struct {
	Text  string `json:"text"`
	Count int    `json:"count"`
}

type stretch struct {
	from, to time.Time
	state    State
}

type fault struct{ direction, kind string }

// Summarise works out the report, as of now.
func (e *Evidence) Summarise(now time.Time) (*Report, error) {
	r := &Report{Problems: append([]string{}, e.Problems...), made: now, sources: e.sources}
	for _, h := range e.links {
		if len(h.records) > 0 || h.live != nil {
			end := now
			if !e.Until.IsZero() && e.Until.Before(now) {
				end = e.Until
			}
			r.Links = append(r.Links, summarise(h, end))
		}
	}
	if len(r.Links) == 0 {
		return nil, errors.New("no record is left to report on; check the link's name, --since and --until")
	}
	slices.SortStableFunc(r.Links, func(a, b *Link) int { return cmp.Compare(a.Interface, b.Interface) })
	return r, nil
}

// Faulty reports whether any link had an outage, or is not up.
func (r *Report) Faulty() bool {
	return slices.ContainsFunc(r.Links, func(l *Link) bool { return len(l.Outages) > 0 || l.Verdict.isOutage() })
}

func summarise(h *history, end time.Time) *Link {
	if h.live != nil {
		h.redate(end)
	} else {
		h.redate(time.Time{})
	}
	h.sort()
	l := &Link{
		Interface: h.name, Device: h.device, From: end, To: end, Verdict: Unrecorded, Outages: []*Outage{},
		Seconds: map[State]float64{Good: 0, Bad: 0, Unjudged: 0, Down: 0, Unrecorded: 0}, history: h, faults: map[fault]int{}, causes: map[string]int{},
	}
	if len(h.records) > 0 {
		l.From, l.To = h.records[0].start(), h.records[0].start()
	}
	var pace time.Duration // of the latest period
	for _, r := range h.records {
		if p := r.period; p != nil {
			pace = p.duration
			l.count(p)
		}
		// A daemon keeps fewer periods than events, but a log has them all. So in
		// a log, a hole means that the daemon was killed or the lines were lost.
		// Nor is a link taken to have been down since 1970.
		hole := h.live == nil && l.Verdict != Down && pace > 0 && r.start().Sub(l.To) > 2*pace+time.Second
		if hole || l.To.Before(clockSet) && r.time.After(clockSet) {
			l.enter(Unrecorded)
		}
		l.last(r.start())
		if r.period != nil && (l.Verdict == Unrecorded || l.Verdict == Down) {
			l.enter(stateOf(r))
		}
		l.last(r.time)
		l.enter(stateOf(r))
		if r.kind == control.KindDown || r.kind == control.KindQuality && r.quality == control.QualityBad {
			l.blame(r.text)
		}
	}
	if h.live != nil {
		l.last(end)
		if len(h.records) == 0 {
			if l.Verdict = stateOf(record{quality: h.live.Quality}); h.live.Phase != control.PhaseNetwork {
				l.Verdict = Down
			}
		}
	}
	l.In, l.Out, l.Echoes, l.Pings = l.loss(series.LossIn), l.loss(series.LossOut), l.loss(series.EchoLoss), l.loss(series.PingLoss)
	if advice := l.advice(); advice != "" {
		l.Advice = &advice
	}
	return l
}

func stateOf(r record) State {
	switch {
	case r.kind == control.KindDown:
		return Down
	case r.quality == control.QualityGood:
		return Good
	case r.quality == control.QualityBad:
		return Bad
	}
	return Unjudged
}

func (l *Link) count(p *period) {
	l.Periods++
	l.total.Add(p.Sample)
	l.queueDrops += p.queueDrops
	l.inconsistent = l.inconsistent || p.inconsistent
	if p.outcome == control.OutcomeFailure {
		l.FailedPeriods++
	}
	if p.fault != nil {
		l.faults[fault{p.fault.Direction, p.fault.Kind}]++
	}
}

func (l *Link) loss(m series.Metric) *Loss {
	if l.total[m].Per <= 0 {
		return nil
	}
	return &Loss{Sent: int64(l.total[m].Per), Lost: int64(l.total[m].Amount)}
}

// last lets the present state last until t.
func (l *Link) last(t time.Time) {
	if !t.After(l.To) {
		return
	}
	seconds := t.Sub(l.To).Seconds()
	l.Seconds[l.Verdict] += seconds
	if l.Verdict.isOutage() {
		l.Outages[len(l.Outages)-1].Duration += seconds
	}
	if n := len(l.stretches); n > 0 && l.stretches[n-1].state == l.Verdict {
		l.stretches[n-1].to = t
	} else {
		l.stretches = append(l.stretches, stretch{l.To, t, l.Verdict})
	}
	l.To = t
}

// enter changes the state. From bad to down and back is all one outage.
func (l *Link) enter(s State) {
	switch {
	case s.isOutage() && !l.Verdict.isOutage():
		l.Outages = append(l.Outages, &Outage{Start: l.To, Causes: []Cause{}})
	case !s.isOutage() && l.Verdict.isOutage():
		l.Outages[len(l.Outages)-1].Ended = s != Unrecorded
	}
	l.Verdict = s
}

func (l *Link) blame(text string) {
	o := l.Outages[len(l.Outages)-1]
	l.lastCause = text
	if i, ok := l.causes[text]; ok && i < len(o.Causes) && o.Causes[i].Text == text {
		o.Causes[i].Count++
	} else {
		l.causes[text] = len(o.Causes)
		o.Causes = append(o.Causes, Cause{text, 1})
	}
}
