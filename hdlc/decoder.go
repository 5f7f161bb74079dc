package hdlc

import (
	"bytes"
	"slices"
)

// Kind says what the Decoder found between two flags.
type Kind uint8

// The kinds of frame.
const (
	Good      Kind = iota
	BadFCS         // the checksum is wrong
	BadHeader      // the checksum holds, but the address, control or protocol is not PPP's
	TooLong        // the Information field exceeds the MRU
	Runt           // fewer than four octets (RFC 1662 §4.3)
	Aborted        // it ends with an escape (RFC 1662 §4.3)
	Text           // printable text, such as a modem's result code
)

var kindNames = [...]string{"good", "bad FCS", "bad header", "too long", "runt", "aborted", "text"}

func (k Kind) String() string { return kindNames[k] }

// IsError reports whether such a frame counts in ifInErrors.
func (k Kind) IsError() bool { return k == BadFCS || k == BadHeader || k == TooLong }

// Frame is a frame, or whatever else came between two flags.
type Frame struct {
	Kind Kind
	// Protocol, Info and Octets are set for Good frames. Octets is the count of
	// RFC 1333 §2.3.
	Protocol Protocol
	Info     []byte
	Octets   int
	// Data is the whole frame without escapes, from its header to its FCS. For
	// Text it is the bytes as they came. It is empty if too long to keep.
	Data []byte
	// Wire is the number of bytes that the line carried since the last Frame,
	// flags and escapes included.
	Wire int
}

// defaultMRU must always be accepted, whatever was negotiated (RFC 1661 §6.1).
const defaultMRU = 1500

// Decoder finds frames in a stream of bytes. It takes compressed and full
// headers alike, as peers use compression that was never agreed. Its memory is
// bounded by the MRU.
type Decoder struct {
	// ACCM is the characters to drop. Some peers start sending them raw a little
	// early, so a frame is good if its FCS holds with or without them.
	ACCM ACCM

	mru     int
	raw     []byte // since the last flag
	data    []byte
	wire    int
	overrun bool // raw has lost its start
}

// NewDecoder returns a Decoder with the default ACCM, for Information fields of
// up to mru octets, and at least 1500.
func NewDecoder(mru int) *Decoder {
	return &Decoder{ACCM: DefaultACCM, mru: max(mru, defaultMRU)}
}

// rawLimit allows for a frame in which every octet is escaped, and for flow
// control characters inserted on the way.
func (d *Decoder) rawLimit() int { return 2*(d.mru+Overhead) + 256 }

// Next consumes p up to the end of the next frame, and returns the frame and
// the rest of p. If ok is false, it has consumed all of p and needs more. The
// frame's slices are valid until the following call, while p is unchanged.
func (d *Decoder) Next(p []byte) (f Frame, rest []byte, ok bool) {
	for len(p) > 0 {
		room := d.rawLimit() - len(d.raw)
		end := bytes.IndexByte(p[:min(len(p), room+1)], flag)
		if end < 0 {
			n := min(len(p), room)
			d.raw, d.wire, p = append(d.raw, p[:n]...), d.wire+n, p[n:]
			if len(p) == 0 {
				break
			}
			if !d.overrun && isText(d.raw) {
				return d.finish(Frame{Kind: Text, Data: d.raw}), p, true
			}
			// Keep a tail for Pending.
			d.raw, d.overrun = append(d.raw[:0], d.raw[len(d.raw)-128:]...), true
			continue
		}

		raw := p[:end]
		if len(d.raw) > 0 {
			d.raw = append(d.raw, raw...)
			raw = d.raw
		}
		d.wire, p = d.wire+end+1, p[end+1:]
		switch {
		case d.overrun:
			return d.finish(Frame{Kind: TooLong}), p, true
		case d.dropsAll(raw):
			d.raw = d.raw[:0] // an empty frame is only time fill (§3.1)
		default:
			return d.finish(d.classify(raw)), p, true
		}
	}
	return Frame{}, nil, false
}

// Pending returns the bytes since the last flag, or the last of them. When the
// line falls quiet they are text that no flag will end, or a broken frame.
func (d *Decoder) Pending() []byte { return d.raw }

func (d *Decoder) finish(f Frame) Frame {
	f.Wire = d.wire
	d.raw, d.wire, d.overrun = d.raw[:0], 0, false
	return f
}

func (d *Decoder) dropsAll(raw []byte) bool {
	return !slices.ContainsFunc(raw, func(c byte) bool { return !d.ACCM.has(c) })
}

func (d *Decoder) classify(raw []byte) Frame {
	if d.ACCM != 0 && slices.ContainsFunc(raw, d.ACCM.has) {
		d.data = slices.DeleteFunc(append(d.data[:0], raw...), d.ACCM.has)
		if f := d.check(d.data); f.Kind == Good {
			return f
		}
	}
	f := d.check(raw)
	if f.Kind != Good && f.Kind != Runt && isText(raw) {
		return Frame{Kind: Text, Data: raw}
	}
	return f
}

// check unescapes raw, which may be d.data itself, and parses it.
func (d *Decoder) check(raw []byte) Frame {
	data := d.data[:0]
	for {
		n := bytes.IndexByte(raw, escape)
		if n < 0 {
			break
		}
		data = append(data, raw[:n]...)
		if n == len(raw)-1 {
			return Frame{Kind: Aborted, Data: data}
		}
		data, raw = append(data, raw[n+1]^flip), raw[n+2:]
	}
	d.data = append(data, raw...)

	f := Frame{Data: d.data}
	switch {
	case len(f.Data) < 4:
		f.Kind = Runt
	case len(f.Data) >= d.mru+Overhead:
		f.Kind = TooLong
	case fcs(fcsInit, f.Data) != fcsGood:
		f.Kind = BadFCS
	default:
		p, info, ok := SplitHeader(f.Data[:len(f.Data)-fcsLen])
		switch {
		case !ok:
			f.Kind = BadHeader
		case len(info) > d.mru:
			f.Kind = TooLong
		default:
			f.Protocol, f.Info, f.Octets = p, info, len(f.Data)+1
		}
	}
	return f
}

// SplitHeader splits a frame without its FCS into protocol and information.
// The header may be compressed or not.
func SplitHeader(b []byte) (p Protocol, info []byte, ok bool) {
	if len(b) > 0 && b[0] == allStations {
		if len(b) < 2 || b[1] != unnumbered {
			return 0, nil, false
		}
		b = b[2:]
	}
	// The last octet of a Protocol field is the odd one (RFC 1661 §2).
	switch {
	case len(b) > 0 && b[0]&1 == 1:
		return Protocol(b[0]), b[1:], true
	case len(b) > 1:
		return Protocol(b[0])<<8 | Protocol(b[1]), b[2:], true
	}
	return 0, nil, false
}

// isText reports whether b is printable ASCII. A damaged LCP frame can be, as
// it escapes every control character, so two escapes rule text out.
func isText(b []byte) bool {
	for _, c := range b {
		if (c < ' ' || c > '}') && c != '\r' && c != '\n' && c != '\t' {
			return false
		}
	}
	return bytes.Count(b, []byte{escape}) < 2
}
