package line

import (
	"slices"
	"time"
)

// isBus reports whether the port drives a wire that the far end drives too.
func (s Settings) isBus() bool { return (s.Bus || s.Echo) && !s.isRadio() }

// span is a time during which an end was sending.
type span struct{ from, to time.Duration }

// noteDriving records that the next n octets are being sent, for as long as
// the other end may have to ask.
func (w *wire) noteDriving(n int) {
	from, to := w.pace.after(0), w.pace.after(n)
	needed := from
	if w.other.queue.Len() > 0 && !w.other.stalled {
		needed = min(needed, w.other.pace.after(0))
	}
	w.driving = slices.DeleteFunc(w.driving, func(s span) bool { return s.to+w.settings.Turn < needed })
	w.driving = append(w.driving, span{from, to})
}

// drives reports whether this end holds the bus at any time in s, which is past.
func (w *wire) drives(s span) bool {
	overlaps := func(own span) bool { return own.from < s.to && s.from < own.to+w.settings.Turn }
	if w.queue.Len() > 0 && !w.stalled && overlaps(span{w.pace.after(0), w.pace.after(w.queue.Len())}) {
		return true
	}
	return slices.ContainsFunc(w.driving, overlaps)
}

// sendOnBus passes on those octets of p that had the bus to themselves.
func (w *wire) sendOnBus(p []byte) {
	collides := func(i int) bool { return w.other.drives(span{w.pace.after(i), w.pace.after(i + 1)}) }
	for from := 0; from < len(p); {
		to := from
		for to < len(p) && !collides(to) {
			to++
		}
		if to == from {
			w.account.BytesCollided++
			from++
			continue
		}
		if w.settings.Echo {
			w.other.hearEcho(p[from:to], w.pace.after(len(p)))
		}
		when := w.pace
		when.send(from)
		w.faults.apply(&w.flight, p[from:to], when)
		from = to
	}
}

// hearEcho gives this wire's reader what it had itself sent by t.
func (w *wire) hearEcho(p []byte, t time.Duration) {
	if w.congested() {
		return // an echo cannot wait
	}
	w.flight.Write(p)
	w.pieces = append(w.pieces, piece{due: t + w.settings.Delay, size: len(p), echo: true})
}
