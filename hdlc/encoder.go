package hdlc

import (
	"bytes"
	"encoding/binary"
)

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
	if s.minimal && len(p) > 16 {
		return stuffMinimal(dst, p)
	}
	start := 0
	for i, c := range p {
		if s.has[c] {
			dst, start = append(append(dst, p[start:i]...), escape, c^flip), i+1
		}
	}
	return append(dst, p[start:]...)
}

// stuffMinimal finds the runs with bytes.IndexByte, which is vector code.
func stuffMinimal(dst, p []byte) []byte {
	next := func(c byte, from int) int {
		if i := bytes.IndexByte(p[from:], c); i >= 0 {
			return from + i
		}
		return len(p)
	}
	start, atFlag, atEscape := 0, next(flag, 0), next(escape, 0)
	for {
		end := min(atFlag, atEscape)
		dst = append(dst, p[start:end]...)
		if end == len(p) {
			return dst
		}
		dst, start = append(dst, escape, p[end]^flip), end+1
		if end == atFlag {
			atFlag = next(flag, start)
		} else {
			atEscape = next(escape, start)
		}
	}
}
