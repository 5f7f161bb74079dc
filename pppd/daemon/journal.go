//go:build linux

package daemon

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"os"
	"slices"
	"time"

	"pppq/internal/history"
	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/spool"
	"pppq/pppd/daemon/internal/throttle"
)

// Periods and events have a bound each, so that a quiet day does not push out
// the morning's outage.
const (
	keptPeriods = 120
	keptEvents  = 60
)

// logVersion is the version of lqm-log's format.
const logVersion = 1

// A journal is what the daemon knows of its calls, for status and lqm-log.
type journal struct {
	file *spool.Spool // nil without lqm-log
	// events paces those that a peer can cause at will, as by renegotiating.
	events *throttle.Throttle
	// lasting is nil until the link has a name.
	lasting *history.Recorder
	probes  probeCounter

	iface, device string
	link          *pppd.Link // the latest
	cause         *string
	history       []control.Record
	clock         wallClock
}

// keepIn has the journal write lqm-log, if file is not nil.
func (j *journal) keepIn(file *spool.Spool, leftOut func(events int)) {
	j.file, j.events = file, throttle.New(300, time.Second, leftOut)
}

func (j *journal) ended(cause error) { j.cause = new(cause.Error()) }

// awaitsDevice gives the outage its cause, although no call has failed.
func (j *journal) awaitsDevice(cause error) {
	j.ended(cause)
	j.lasting.Record(control.Record{Kind: control.KindDown, Text: cause.Error()})
}

func (j *journal) add(r control.Record) {
	if j.lasting != nil {
		j.lasting.Record(r)
	}
	j.history = append(j.history, r)
	isPeriod := r.Kind == control.KindPeriod
	room := keptEvents
	if isPeriod {
		room = keptPeriods
	}
	for i, old := range slices.Backward(j.history) {
		if (old.Kind == control.KindPeriod) != isPeriod {
			continue
		}
		room--
		if room < 0 {
			j.history = slices.Delete(j.history, i, i+1)
			break
		}
	}
	if j.file != nil && (r.Period != nil || j.events.Allow()) {
		line, err := json.Marshal(control.LogEntry{Version: logVersion, Interface: j.iface, Device: j.device, Record: r})
		if err == nil {
			j.file.Put(append(line, '\n'))
		}
	}
}

// statusOfLink takes nil for a daemon that has made no call yet.
func statusOfLink(link *pppd.Link) control.Status {
	if link == nil {
		return control.Status{Phase: control.PhaseDead, Quality: control.QualityUnknown, Source: control.SourceNone}
	}
	return link.Status()
}

// complete adds to a link's status what only the daemon knows.
func (j *journal) complete(s control.Status) control.Status {
	s.Interface, s.Device, s.PID = j.iface, j.device, os.Getpid()
	if s.Since != nil {
		s.Since = new(j.clock.restate(*s.Since, time.Now()))
	}
	s.Cause = cmp.Or(j.cause, s.Cause)
	// A list is never null, so that scripts can always iterate over it.
	s.History = append([]control.Record{}, j.history...)
	s.DNS, s.Window = append([]netip.Addr{}, s.DNS...), append([]control.Outcome{}, s.Window...)
	return s
}

// status is for goroutines beside the loop, as it waits for a running link.
func (d *daemon) status() control.Status {
	var link *pppd.Link
	d.loop.do(func() { link = d.journal.link })
	s := statusOfLink(link)
	d.loop.do(func() {
		s = d.journal.complete(s)
		s.Modem = d.modem.status()
		d.recovery.addTo(&s)
	})
	return s
}

// record takes each period and event, from a link or from between links.
func (d *daemon) record(r control.Record) {
	d.recovery.observe(r)
	if r.Kind == control.KindDown && d.inCall() {
		return // the call records its own end, with what the daemon knows of the cause
	}
	if r.Period != nil {
		r.Period.Modem = d.modem.forPeriod()
	}
	switch r.Kind {
	case control.KindQuality:
		d.qualityChanged(r)
	case control.KindPeriod:
		r.Period.Probes = d.journal.probes.take()
	case control.KindUp:
		d.journal.probes.take() // those of an unfinished period
	}
	d.journal.add(r)
	for _, o := range d.observers {
		o.tell(r)
	}
}

// qualityChanged moves the routes, and then runs lqm-bad or lqm-good. The good
// hook undoes the bad one, so it does not run for a link that was never bad. It
// does run when a plugin's policy goes from bad to unknown, as the link then ends
// its own part of the action.
func (d *daemon) qualityChanged(r control.Record) {
	verdict, hook := lqm.Good, options.LQMGood
	switch {
	case r.Quality == control.QualityBad:
		verdict, hook = lqm.Bad, options.LQMBad
		d.tap.Mark(r.Text)
	case !d.ranBadHook:
		return
	}
	d.ranBadHook = verdict == lqm.Bad
	d.host.setVerdict(verdict)
	d.scripts.runIP(hooks.Quality, hook, d.host.addresses(), qualityVariables(r, d.config.Quality.Action))
}
