package hdlc

import "encoding/binary"

// Framing is how the peer has asked for our frames.
type Framing struct {
	ACCM ACCM
	// Escape lists further characters to escape. 0x5e cannot be, as it would
	// become a flag (RFC 1662 §7.1).
	Escape []byte
	// ACFC and PFC allow the shorter headers of RFC 1661 §6.6 and §6.5.
	ACFC, PFC bool
}

// Encoder frames packets for one direction of a line.
type Encoder struct {
	acfc, pfc  bool
	negotiated escapeSet
	standard   escapeSet // for LCP's own negotiation
}

// NewEncoder returns an Encoder. Before negotiation, use DefaultACCM and no
// compression.
func NewEncoder(f Framing) *Encoder {
	return &Encoder{
		acfc:       f.ACFC,
		pfc:        f.PFC,
		negotiated: newEscapeSet(f.ACCM, f.Escape),
		standard:   newEscapeSet(DefaultACCM, f.Escape),
	}
}

// Octets is the RFC 1333 §2.3 count of a frame with n octets of information.
func (e *Encoder) Octets(p Protocol, n int) int {
	var header [4]byte
	return len(e.appendHeader(header[:0], p)) + n + fcsLen + 1
}

// Append appends one frame, with both its flags, to dst.
func (e *Encoder) Append(dst []byte, p Protocol, info []byte) []byte {
	set := &e.negotiated
	// LCP codes 1 to 7 are sent as if nothing was negotiated (RFC 1661 §5).
	if p == LCP && len(info) > 0 && info[0] <= 7 {
		set = &e.standard
	}
	var scratch [4]byte
	header := e.appendHeader(scratch[:0], p)
	sum := ^fcs(fcs(fcsInit, header), info)

	dst = append(dst, flag)
	dst = set.stuff(dst, header)
	dst = set.stuff(dst, info)
	dst = set.stuff(dst, binary.LittleEndian.AppendUint16(scratch[:0], sum))
	return append(dst, flag)
}

func (e *Encoder) appendHeader(b []byte, p Protocol) []byte {
	if !e.acfc || p == LCP { // RFC 1661 §6.6
		b = append(b, allStations, unnumbered)
	}
	if !e.pfc || p > 0xff {
		b = append(b, byte(p>>8))
	}
	return append(b, byte(p))
}

// escapeSet is the characters that must not appear on the line as themselves.
type escapeSet struct {
	has     [256]bool
	minimal bool // only the flag and the escape
}

func newEscapeSet(m ACCM, extra []byte) escapeSet {
	s := escapeSet{minimal: m == 0 && len(extra) == 0}
	for c := range byte(0x20) {
		s.has[c] = m.has(c)
	}
	for _, c := range extra {
		s.has[c] = c != flag^flip
	}
	s.has[flag], s.has[escape] = true, true
	return s
}

func (s *escapeSet) stuff(dst, p []byte) []byte {
	for {
		n := s.run(p)
		dst = append(dst, p[:n]...)
		if n == len(p) {
			return dst
		}
		dst = append(dst, escape, p[n]^flip)
		p = p[n+1:]
	}
}

// run returns how many octets at the start of p need no escape.
func (s *escapeSet) run(p []byte) int {
	n := 0
	if s.minimal {
		const ones, tops = 0x0101010101010101, 0x8080808080808080
		for ; n+8 <= len(p); n += 8 {
			// (x-ones) &^ x has a top bit set if any octet of x is zero.
			word := binary.LittleEndian.Uint64(p[n:])
			f, e := word^flag*ones, word^escape*ones
			if ((f-ones)&^f|(e-ones)&^e)&tops != 0 {
				break
			}
		}
	}
	for n < len(p) && !s.has[p[n]] {
		n++
	}
	return n
}
