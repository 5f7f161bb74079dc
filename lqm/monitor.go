package lqm

import (
	"errors"
	"time"
)

// minSpacing holds triggered reports apart. Two ends that both answer every
// report would otherwise fill the line with them.
const minSpacing = 100 * time.Millisecond

// ErrLooped is returned for a report that bears our own Magic-Number.
var ErrLooped = errors.New("lqm: received our own report; the line is looped back")

// Config is what a Monitor needs to know of the link.
type Config struct {
	// Magic is our negotiated Magic-Number, or zero.
	Magic uint32
	// Timer is the longest wait between our reports. Zero means that we answer
	// each of the peer's instead (RFC 1333 §2.5).
	Timer time.Duration
	// MaxFrame is the most that one frame can count, in octets. It tells when
	// an octet counter may have lapped. Zero means never.
	MaxFrame int
	// Initial is what Rx has counted so far.
	Initial InCounters
}

// Interval is what a report tells, compared with the one before it.
type Interval struct {
	// In and Out are nil when the report says nothing of that direction. That
	// is not the same as no loss: a dead outbound line gives a nil Out.
	In, Out *Loss
	// Repeated means that the peer has received no report of ours since its
	// last one (RFC 1333 §2.7).
	Repeated bool
}

// Monitor is one end's half of the mechanism, for one stay of LCP in the
// Opened state. Make a new one after each negotiation (RFC 1333 §2.2), and
// give it up if the peer rejects the protocol (§2.7).
type Monitor struct {
	cfg     Config
	outLQRs uint32
	last    Report     // the latest report received
	saved   InCounters // its SaveIn fields
	heard   bool       // last is real

	sentAt time.Time
	due    time.Time
}

// NewMonitor returns a Monitor whose first report is due at once.
func NewMonitor(now time.Time, cfg Config) *Monitor {
	cfg.Initial.LQRs = 0
	return &Monitor{cfg: cfg, saved: cfg.Initial, due: now}
}

// Deadline is when the next report is due, or zero if none is.
func (m *Monitor) Deadline() time.Time { return m.due }

// Send returns the report to send now, and restarts the timer (RFC 1333 §2.7).
// Call it at the last step before the wire, with counts that include the
// report itself (§2.3).
func (m *Monitor) Send(now time.Time, packets, octets uint32) Report {
	m.outLQRs++
	m.sentAt, m.due = now, time.Time{}
	if m.cfg.Timer > 0 {
		m.due = now.Add(m.cfg.Timer)
	}
	return Report{
		Magic:   m.cfg.Magic,
		LastOut: m.last.PeerOut,
		PeerIn:  m.saved,
		PeerOut: OutCounters{LQRs: m.outLQRs, Packets: packets, Octets: octets},
	}
}

// Receive takes an inbound report with the counts that Rx had on its arrival,
// the report included. The Monitor counts the LQRs itself.
func (m *Monitor) Receive(now time.Time, r Report, saved InCounters) (Interval, error) {
	if m.cfg.Magic != 0 && r.Magic == m.cfg.Magic {
		return Interval{}, ErrLooped
	}
	saved.LQRs = m.saved.LQRs + 1

	var iv Interval
	if m.heard && advanced(m.last.PeerOut, r.PeerOut) {
		in := between(m.last.PeerOut, r.PeerOut, m.saved, saved, m.cfg.MaxFrame)
		iv.In = &in
		// While PeerInLQRs is zero the LastOut fields mean nothing (§2.8).
		if m.last.PeerIn.LQRs != 0 && int32(r.PeerIn.LQRs-m.last.PeerIn.LQRs) > 0 &&
			advanced(m.last.LastOut, r.LastOut) {
			out := between(m.last.LastOut, r.LastOut, m.last.PeerIn, r.PeerIn, m.cfg.MaxFrame)
			iv.Out = &out
		}
	}
	iv.Repeated = m.heard && r.PeerIn.LQRs == m.last.PeerIn.LQRs
	m.last, m.saved, m.heard = r, saved, true

	if iv.Repeated || m.cfg.Timer == 0 {
		m.Prompt(now)
	}
	return iv, nil
}

// Prompt makes an extra report due as soon as possible (RFC 1333 §2.9).
func (m *Monitor) Prompt(now time.Time) {
	at := m.sentAt.Add(minSpacing)
	if at.Before(now) {
		at = now
	}
	if m.due.IsZero() || at.Before(m.due) {
		m.due = at
	}
}

// OutLQRs is the number of reports sent.
func (m *Monitor) OutLQRs() uint32 { return m.outLQRs }

// Last returns the latest report received and its SaveIn fields, whose LQRs
// is the number received.
func (m *Monitor) Last() (r Report, saved InCounters, ok bool) {
	return m.last, m.saved, m.heard
}
