package report

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"pppq/internal/history"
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

var states = map[history.State]State{
	history.Good: Good, history.Bad: Bad, history.Unjudged: Unjudged, history.Down: Down, history.Unrecorded: Unrecorded,
}

func (s State) isOutage() bool { return s == Bad || s == Down }

// Report is all that a page says.
type Report struct {
	Links    []*Link  `json:"links"`
	Tests    []Test   `json:"tests"`
	Problems []string `json:"problems"`

	made    time.Time
	sources []string
}

// Link is the summary of one link's history. Every figure covers From to To.
type Link struct {
	Interface string    `json:"interface"`
	Device    string    `json:"device"`
	From      time.Time `json:"from"`
	To        time.Time `json:"to"`
	// Verdict is the state at the end.
	Verdict State   `json:"verdict"`
	Advice  *string `json:"advice"`
	// Seconds is the time spent in each state.
	Seconds        map[State]float64 `json:"seconds"`
	Periods        int               `json:"periods"`
	FailedPeriods  int               `json:"failed_periods"`
	In             *Loss             `json:"in"`
	Out            *Loss             `json:"out"`
	Echoes         *Loss             `json:"round_trip"`
	Pings          *Loss             `json:"ping"`
	InAfterRepair  *Loss             `json:"in_after_repair"`
	OutAfterRepair *Loss             `json:"out_after_repair"`
	Outages        []*Outage         `json:"outages"`
	// UnlistedOutages were short and old, and are kept only as a count.
	UnlistedOutages int `json:"unlisted_outages"`

	known *account
	total history.Bucket
	// asked is the start that the user gave, or zero.
	asked time.Time
	// past is set if the span ends well before the report was made.
	past bool
	zone *time.Location
}

// Loss is a sum over the periods.
type Loss struct {
	Sent int64 `json:"packets_sent"`
	Lost int64 `json:"packets_lost"`
}

// An Outage is a time in which a link was down or bad, as far as it lies in the span.
type Outage struct {
	Start    time.Time `json:"start"`
	Duration float64   `json:"duration"`
	// Ended is false if the record or the span stops first.
	Ended  bool    `json:"ended"`
	Causes []Cause `json:"causes"`

	whole history.Outage
	// cut is set if the outage reaches beyond the span.
	cut bool
}

// A Cause is the text of an event that began an outage or kept it going. Its count
// is that of the whole outage.
type Cause struct {
	Text  string    `json:"text"`
	Count int       `json:"count"`
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

// ErrNothing means that there is nothing to report on.
var ErrNothing = errors.New("nothing was recorded in that span; check the link's name, --since and --until")

// Summarise works out the report, as of now. Its times are in now's zone.
func (e *Evidence) Summarise(now time.Time) (*Report, error) {
	r := &Report{Links: []*Link{}, Tests: inOrder(e.tests), Problems: append([]string{}, e.Problems...), made: now, sources: e.sources}
	accounts := slices.Clone(e.lasting)
	for _, l := range e.ledgers {
		if a := l.close(now); a != nil {
			accounts = append(accounts, a)
		}
	}
	for _, a := range accounts {
		r.Links = append(r.Links, summarise(a, e.Since, now))
	}
	if len(r.Links)+len(r.Tests) == 0 {
		return nil, ErrNothing
	}
	slices.SortStableFunc(r.Links, func(a, b *Link) int { return cmp.Or(cmp.Compare(a.Interface, b.Interface), b.To.Compare(a.To)) })
	return r, nil
}

// Faulty reports whether any link had an outage, or is not up, or a test still fails.
func (r *Report) Faulty() bool {
	return r.Visit().Tone == "bad" || slices.ContainsFunc(r.Links, func(l *Link) bool { return l.outageCount() > 0 || l.Verdict.isOutage() })
}

// recent is how old the end of a record may be, and still be spoken of as now.
const recent = 5 * time.Minute

func summarise(a *account, asked, now time.Time) *Link {
	l := &Link{Interface: a.Interface, Device: a.Device, Outages: []*Outage{}, Seconds: map[State]float64{}, known: a, asked: asked, zone: now.Location()}
	for i := range a.Buckets {
		l.total.Add(&a.Buckets[i])
	}
	from, to := l.total.Start, l.total.End
	for i := range a.periods {
		l.total.Add(&a.periods[i])
	}
	l.total.Start, l.total.End = from, to
	l.From, l.To = from.In(l.zone), to.In(l.zone)
	l.Verdict = states[l.total.Last]
	l.past = a.stopped || now.Sub(to) > recent
	for state, name := range states {
		l.Seconds[name] = l.total.Time(state).Seconds()
	}
	sums := &l.total.Sums
	l.Periods, l.FailedPeriods, l.UnlistedOutages = int(sums[history.Periods]), int(sums[history.FailedPeriods]), int(sums[history.ForgottenOutages])
	l.In, l.Out = l.loss(history.InSent, history.InLost), l.loss(history.OutSent, history.OutLost)
	l.Echoes, l.Pings = l.loss(history.EchoesSent, history.EchoesLost), l.loss(history.PingsSent, history.PingsLost)
	l.InAfterRepair = l.loss(history.InRepairSent, history.InRepairLost)
	l.OutAfterRepair = l.loss(history.OutRepairSent, history.OutRepairLost)
	for _, o := range a.Outages {
		l.Outages = append(l.Outages, l.clip(o))
	}
	if advice := l.advice(); advice != "" {
		l.Advice = &advice
	}
	return l
}

func (l *Link) loss(sent, lost history.Counter) *Loss {
	if l.total.Sums[sent] <= 0 {
		return nil
	}
	return &Loss{Sent: l.total.Sums[sent], Lost: l.total.Sums[lost]}
}

func (l *Link) clip(whole history.Outage) *Outage {
	o := &Outage{Start: whole.Start.In(l.zone), Ended: whole.Ended, Causes: []Cause{}, whole: whole}
	end := whole.End
	if o.Start.Before(l.From) {
		o.Start, o.cut = l.From, true
	}
	if end.After(l.To) {
		end, o.Ended, o.cut = l.To, false, true
	}
	o.Duration = end.Sub(o.Start).Seconds()
	for _, c := range whole.Causes {
		if !c.First.After(l.To) {
			o.Causes = append(o.Causes, Cause{c.Text, c.Count, c.First.In(l.zone), c.Last.In(l.zone)})
		}
	}
	return o
}

func (l *Link) outageCount() int { return len(l.Outages) + l.UnlistedOutages }

// periodBuckets are those that hold the sums of periods.
func (l *Link) periodBuckets() []history.Bucket {
	if l.known.periods != nil {
		return l.known.periods
	}
	return l.known.Buckets
}
