package line

import "bytes"

// Asynchronous framing (RFC 1662 §4).
const (
	flag      = 0x7e
	escape    = 0x7d
	escapeBit = 0x20

	minFrame = 4 // §4.3
	// The largest MRU with address, control, protocol and FCS, all escaped.
	maxEscapedFrame = 2 * (65535 + 6)
)

// tally counts the good frames that pass one point of a wire.
type tally struct {
	tap  func(Frame)
	last Frame // the latest, which carries the totals

	raw     []byte // since the last flag, cut short if it is too long for a frame
	echo    bool   // raw began with the reader's own octets
	scratch []byte
}

func (t *tally) inFrame() bool { return len(t.raw) > 0 }

// scan takes the next octets. ignore is as in [Settings]. Frames that are an
// echo are not counted.
func (t *tally) scan(p []byte, ignore uint32, echo bool) {
	for len(p) > 0 {
		run, rest, closed := bytes.Cut(p, []byte{flag})
		if !t.inFrame() {
			t.echo = echo
		}
		t.raw = append(t.raw, run[:min(len(run), maxEscapedFrame+1-len(t.raw))]...)
		if closed {
			if !t.echo && (t.check(t.raw) || ignore != 0 && t.check(without(t.raw, ignore))) {
				t.count()
			}
			t.raw = t.raw[:0]
		}
		p = rest
	}
}

// check reports whether raw is a good frame, and if so leaves it in last.Data.
func (t *tally) check(raw []byte) bool {
	if len(t.raw) > maxEscapedFrame || len(raw) < minFrame {
		return false
	}
	if len(t.scratch) < len(raw) {
		t.scratch = make([]byte, cap(raw))
	}
	n, aborted := unescape(t.scratch, raw)
	t.last.Data = t.scratch[:n]
	return !aborted && n >= minFrame && fcs(t.last.Data) == goodFCS
}

func (t *tally) count() {
	t.last.Frames++
	t.last.Octets += int64(len(t.last.Data)) + 1 // and one flag (RFC 1333 §2.3)
	if t.tap != nil {
		t.tap(t.last)
	}
}

// unescape decodes raw into dst. A frame that ends in an escape was aborted.
func unescape(dst, raw []byte) (n int, aborted bool) {
	for len(raw) > 0 {
		if raw[0] == escape {
			if len(raw) == 1 {
				return n, true
			}
			dst[n] = raw[1] ^ escapeBit
			n, raw = n+1, raw[2:]
			continue
		}
		plain := bytes.IndexByte(raw, escape)
		if plain < 0 {
			plain = len(raw)
		}
		n, raw = n+copy(dst[n:], raw[:plain]), raw[plain:]
	}
	return n, false
}

// without removes from raw, in place, the control characters in accm.
func without(raw []byte, accm uint32) []byte {
	kept := raw[:0]
	for _, c := range raw {
		if accm>>c&1 == 0 {
			kept = append(kept, c)
		}
	}
	return kept
}

func leadingFlags(p []byte) int {
	n := 0
	for n < len(p) && p[n] == flag {
		n++
	}
	return n
}
