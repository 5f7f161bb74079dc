package wire

import (
	"time"

	"pppq/hdlc"
	"pppq/lqm"
)

// Rx deframes and counts what the line brings. It comes before the Demux, so a
// good frame counts as received whatever becomes of it (RFC 1333 §2.4).
type Rx struct {
	Counts
	*hdlc.Decoder
}

// Saved returns the counters for a report. Rx has no buffer to run out of, so
// it never discards.
func (r *Rx) Saved() lqm.InCounters {
	return lqm.InCounters{Packets: uint32(r.Packets), Errors: uint32(r.Errors), Octets: uint32(r.Octets)}
}

// Receive takes one read from the line, and passes each of its frames to the Demux.
// A shim, which has a Demux of its own, takes these three steps itself.
func (w *Wire) Receive(now time.Time, octets []byte) {
	w.Scheduler.Heard(now)
	w.Pacer.Read(now, octets)
	w.Arrived(octets)
	w.Deframe(now, octets, w.demux)
	w.ListenForResultCode(now)
}

// Arrived notes one read from the line, whether or not it holds frames.
func (w *Wire) Arrived(octets []byte) {
	w.InFlight.Received(len(octets))
	if w.Meter != nil {
		w.Meter.Read(len(octets))
	}
	if !w.open {
		w.Heard.AddOctets(octets, w.Since.IsZero()) // once LCP has been open, they might be a password
	}
}

// Deframe passes each frame to demux, good or not, as soon as it has been counted.
// So while demux has a report, Rx.Saved is that report's SaveIn (RFC 1333 §2.6).
func (w *Wire) Deframe(now time.Time, octets []byte, demux func(time.Time, hdlc.Frame)) {
	rx := &w.Rx
	rx.Wire += uint64(len(octets))
	for f, rest, ok := rx.Next(octets); ok; f, rest, ok = rx.Next(rest) {
		if w.Scheduler.Echo(now, f) {
			rx.Wire -= uint64(f.Wire)
			continue
		}
		if f.Kind == hdlc.Good {
			rx.add(f.Octets)
			if f.Protocol >= hdlc.LCP && len(f.Info) <= lqm.ReportLen {
				rx.SmallControl += uint64(f.Wire)
			}
		} else if f.Kind.IsError() {
			rx.Errors++
		}
		w.observe(now, f, false)
		if w.Meter == nil || !w.Meter.Received(f) {
			demux(now, f)
		}
	}
}
