//go:build linux

package daemon

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"pppq/pppd"
	"pppq/pppd/control"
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

	mu            sync.Mutex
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

func (j *journal) name(iface, device string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.iface, j.device = iface, device
}

func (j *journal) follow(link *pppd.Link) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.link = link
}

func (j *journal) ended(cause error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.cause = new(cause.Error())
}

func (j *journal) add(r control.Record) {
	j.mu.Lock()
	defer j.mu.Unlock()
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
		if room--; room < 0 {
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

func (j *journal) status() control.Status {
	j.mu.Lock()
	link := j.link
	j.mu.Unlock()
	s := control.Status{Phase: control.PhaseDead, Quality: control.QualityUnknown, Source: control.SourceNone}
	if link != nil {
		s = link.Status() // not under mu, which the Link-Manager takes in add
	}
	j.mu.Lock()
	defer j.mu.Unlock()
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

// record takes each period and event. It is called by the Link-Manager, or
// between links.
func (d *daemon) record(r control.Record) {
	if r.Kind == control.KindQuality {
		d.network.judge(r)
		if r.Quality == control.QualityBad {
			d.tap.Mark(r.Text)
		}
	}
	d.journal.add(r)
	for _, o := range d.observers {
		o.tell(r)
	}
}
