package stream

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/record"
	"pppq/internal/escape"
	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
)

// Orders names the sending orders, by their values.
var Orders = []string{ippm.ByMessage: "message", ippm.ByByte: "byte", ippm.ByTime: "time"}

// Analysis is what the user adds to a record.
type Analysis struct {
	// Config's Threshold, unless 0, replaces that of a sender's record. Of the
	// rest, such a record needs only OnSingleton.
	ippm.Config
	// Rate, unless 0, is that of the Poisson stream which the record should be.
	Rate float64
	// Session picks from a reflector's record, by number or by sender.
	Session string
}

// Analyze reports on one record, or joins a sender's with a reflector's.
func (a Analysis) Analyze(records ...*record.Record) (Report, error) {
	slices.SortFunc(records, func(x, y *record.Record) int { return int(x.Kind - y.Kind) })
	r := records[0]
	switch {
	case len(records) > 1 && (r.Kind != record.Sender || records[1].Kind != record.Reflector):
		return Report{}, errors.New(`two files must be the records of "pppq stream" and of "pppq reflect"; analyse others one at a time`)
	case r.Kind == record.Reflector:
		return a.reflector(r)
	case r.Kind == record.Plain:
		report, err := a.plain(r.Packets, r.Origin)
		if r.Stripped() {
			report.Notes = append(report.Notes, "This record has lost columns. If it is a sender's, a packet whose reply was lost counts as lost too.")
		}
		return report, r.Explain(err)
	}
	s, err := r.Stream()
	if err != nil {
		return Report{}, err
	}
	if a.Threshold > 0 {
		s.Threshold = a.Threshold
	}
	if len(records) == 1 {
		return Measure(s, nil, a.OnSingleton)
	}
	if s.Start.IsZero() || s.SSID == 0 || records[1].Origin.IsZero() {
		return Report{}, errors.New(`a record has lost its "# start" or "# session" row, which the join needs`)
	}
	reflections := records[1].Reflections()
	if !slices.ContainsFunc(reflections, func(r stamp.Reflection) bool { return r.SSID == s.SSID }) {
		return Report{}, fmt.Errorf("the reflector's record has no packet of session %d: none arrived, or it is the wrong file", s.SSID)
	}
	return Measure(s, reflections, a.OnSingleton)
}

// plain reports on packets of one direction.
func (a Analysis) plain(packets []ippm.Packet, origin time.Time) (Report, error) {
	var sent []time.Duration
	first, last, sizes := time.Duration(math.MaxInt64), ippm.NoTime, [2]int{math.MaxInt, 0}
	for _, p := range packets {
		if p.Size > 0 {
			sizes = [2]int{min(sizes[0], p.Size), max(sizes[1], p.Size)}
		}
		if p.Sent != ippm.NoTime {
			first, last = min(first, p.Sent), max(last, p.Sent)
		} else if a.Order == ippm.ByTime {
			return Report{}, fmt.Errorf("packet %d has no time in sent, which --order time needs", p.Seq)
		}
	}
	config := a.Config
	config.OnSingleton = func(s ippm.Singleton) {
		if a.Rate > 0 && s.Sent != ippm.NoTime {
			sent = append(sent, s.Sent)
		}
		if a.OnSingleton != nil {
			a.OnSingleton(s)
		}
	}
	metrics, err := ippm.Analyze(packets, config)
	if err != nil {
		return Report{}, err
	}

	c, notes := Conditions{Order: Orders[a.Order]}, []string{}
	if last != ippm.NoTime {
		c.span(origin, first, last)
	}
	if sizes[0] == sizes[1] {
		c.TypeP.Size = &sizes[0]
	}
	on := "one-way"
	if a.Unsynchronised {
		on, c.Clock.Synchronised = "late-time", new(false)
	}
	if a.Threshold > 0 {
		c.Threshold, c.ThresholdOn = seconds(a.Threshold), &on
	}
	if a.Rate > 0 {
		c.Schedule = Schedule{Kind: new(record.Poisson), Rate: &a.Rate}
		if int64(len(sent)) == metrics.Sent { // a missing time would join two intervals
			c.Schedule.Check = ippm.CheckPoisson(sent, a.Rate)
		}
	}
	if metrics.Skipped > 0 {
		notes = append(notes, fmt.Sprintf("The record skips %s, taken as never sent. If it lists only arrivals, give --gaps-are-lost; "+
			"if it numbers octets, --order byte.", figure.Plural(metrics.Skipped, "number")))
	}
	if metrics.Delay != nil && metrics.Delay.Min < 0 && !a.Unsynchronised {
		notes = append(notes, "A packet arrived before it was sent, so the clocks disagree: give --unsynchronised.")
	}
	return Report{Forward: newResult(metrics, c), Notes: notes}, nil
}

// reflector reports on the forward direction of one session.
func (a Analysis) reflector(r *record.Record) (Report, error) {
	type session struct {
		from netip.AddrPort
		ssid uint16
	}
	all, sessions := r.Reflections(), map[session]int{}
	for _, p := range all {
		if a.Session == "" || a.Session == strconv.Itoa(int(p.SSID)) || a.Session == p.From.String() {
			sessions[session{p.From, p.SSID}]++
		}
	}
	if len(sessions) == 0 && a.Session != "" {
		return Report{}, fmt.Errorf("the record has no session %q; leave out --session to list them", a.Session)
	}
	var chosen session
	var list []string
	for chosen = range maps.Keys(sessions) {
		list = append(list, fmt.Sprintf("\n  %5d from %s, %s", chosen.ssid, escape.Text(chosen.from.String()), figure.Plural(sessions[chosen], "packet")))
	}
	slices.Sort(list)
	if len(list) > 1 {
		return Report{}, fmt.Errorf("the record has %d sessions; give the sender's record too, or --session with a number or sender:%s",
			len(list), strings.Join(list[:min(len(list), maxShown)], ""))
	}
	inSession := func(p stamp.Reflection) bool { return session{p.From, p.SSID} == chosen }

	// A session counts from 0 (RFC 8762 §4.2.1), and a closing packet says how far.
	var packets []ippm.Packet
	ends := map[int64]bool{}
	for i, p := range all {
		switch {
		case !inSession(p):
		case !p.Closing:
			packets, ends[0] = append(packets, r.Packets[i]), true
		case p.Seq > 0:
			ends[0], ends[int64(p.Seq)-1] = true, true
		}
	}
	closed := len(ends) > 1
	for _, p := range packets {
		delete(ends, p.Seq)
	}
	for seq := range ends {
		packets = append(packets, ippm.Packet{Seq: seq, Sent: ippm.NoTime, Received: ippm.NoTime})
	}
	a.Order, a.GapsAreLost, a.Unsynchronised = ippm.ByMessage, true, true
	report, err := a.plain(packets, r.Origin)
	if err != nil {
		return report, r.Explain(err)
	}
	c := &report.Forward.Conditions
	c.TypeP.Protocol, c.TypeP.Source, c.Clock.Synchronised = udp(chosen.from), figure.Known(chosen.from), nil
	c.OwnDrops.ReflectorSocket, report.Session = dropsDuring(all, inSession), figure.Known(chosen.ssid)
	if !closed {
		report.Notes = append(report.Notes, "A reflector cannot see loss after its last arrival. Give the sender's record too.")
	}
	return report, nil
}
