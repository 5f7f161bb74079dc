package shim

import "bytes"

const flag = 0x7e

// lcpStarts is how an LCP frame begins on the line, with and without the
// default ACCM.
var lcpStarts = [][]byte{{0xff, 0x7d, 0x23, 0xc0, 0x21}, {0xff, 0x03, 0xc0, 0x21}}

// Gate parts one direction's bytes into frames and text. While LCP is not open
// only LCP frames are legal (RFC 1661 §3.4), so all else is a modem's dialogue,
// which must pass at once and as it is.
type Gate struct {
	inFrame bool
	held    []byte // what may be the start of an LCP frame
}

// Next returns the next piece of p, which ends no later than the next flag if
// it is framed. The piece may be empty, and is valid until the following call.
func (g *Gate) Next(p []byte, open bool) (piece []byte, framed bool, rest []byte) {
	if len(g.held) > 0 && open {
		piece, g.held, g.inFrame = g.held, g.held[:0], true
		return piece, true, p
	}
	if open || g.inFrame {
		end := bytes.IndexByte(p, flag)
		g.inFrame = end < 0
		if g.inFrame {
			return p, true, nil
		}
		return p[:end+1], true, p[end+1:]
	}
	if len(g.held) == 0 && p[0] != 0xff {
		if end := bytes.IndexByte(p, 0xff); end >= 0 {
			return p[:end], false, p[end:]
		}
		return p, false, nil
	}

	held := append(g.held, p[0])
	for _, start := range lcpStarts {
		switch {
		case bytes.Equal(start, held):
			g.held, g.inFrame = held[:0], true
			return held, true, p[1:]
		case bytes.HasPrefix(start, held):
			g.held = held
			return nil, false, p[1:]
		}
	}
	piece, g.held = g.held, g.held[:0]
	return piece, false, p
}
