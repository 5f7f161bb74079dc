package line

import (
	"bytes"
	"cmp"
	"time"
)

const (
	// The defaults are those of a small telemetry radio.
	defaultPacket      = 128
	defaultRadioBuffer = 1024
)

// isRadio reports whether the port feeds a radio, and not the wire itself.
func (s Settings) isRadio() bool {
	return s.AirBaud > 0 || s.Overflow || s.Packet > 0 || s.DropPacket > 0 || s.HalfDuplex
}

// radio is the transmitter behind one port. It buffers what the port sends, and
// puts it on the air in packets.
type radio struct {
	buffer bytes.Buffer
	size   int // of the buffer
	packet int // the most octets in one
	air    pace

	taken  int64      // octets that have left the buffer
	ends   []frameEnd // those still in the buffer
	passed frameEnd   // the last that has left it
}

// frameEnd is where a frame ends among the octets that a radio has kept, and
// the sender's totals with that frame.
type frameEnd struct {
	offset, frames, octets int64
}

func (r *radio) set(t time.Duration, s Settings) {
	r.size = cmp.Or(max(s.Buffer, 0), defaultRadioBuffer)
	if baud := int64(cmp.Or(max(s.AirBaud, 0), max(s.Baud, 0))); baud != r.air.baud {
		r.air = pace{baud: baud, start: max(t, r.air.after(0))}
	}
	switch {
	case s.Packet > 0:
		r.packet = s.Packet
	case s.HalfDuplex || s.DropPacket > 0:
		r.packet = defaultPacket
	default:
		r.packet = max(r.air.octetsIn(defaultGrain, maxWrite), 1)
	}
}

func (r *radio) room() int { return max(r.size-r.buffer.Len(), 0) }

// accept takes octets from the port. The account already includes them.
func (r *radio) accept(p []byte, overflow bool, account *Account) {
	if overflow && len(p) > r.room() {
		account.BytesOverflowed += int64(len(p) - r.room())
		p = p[:r.room()]
	}
	r.buffer.Write(p)
	end := frameEnd{r.taken + int64(r.buffer.Len()), account.FramesSent, account.OctetsSent}
	if last := len(r.ends) - 1; last >= 0 && r.ends[last].offset == end.offset {
		r.ends = r.ends[:last]
	}
	r.ends = append(r.ends, end)
}

// nextPacket takes a packet from the buffer. It is valid until the next accept.
func (r *radio) nextPacket() []byte {
	p := r.buffer.Next(r.packet)
	r.taken += int64(len(p))
	for len(r.ends) > 0 && r.ends[0].offset <= r.taken {
		r.passed, r.ends = r.ends[0], r.ends[1:]
	}
	return p
}

// transmit puts the radio's next packet on the air at t.
func (w *wire) transmit(t time.Duration) {
	r := &w.radio
	p := r.nextPacket()
	r.air.resume(t)
	before := w.flight.Len()
	if w.faults.dropPacket.misses(1) == 0 {
		w.account.PacketsDropped++
	} else {
		w.faults.apply(&w.flight, p, r.air)
	}
	r.air.send(len(p))
	w.pieces = append(w.pieces, piece{
		due:    r.air.after(0) + w.settings.Delay,
		size:   w.flight.Len() - before,
		frames: r.passed.frames,
		octets: r.passed.octets,
	})
}
