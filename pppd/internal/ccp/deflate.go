package ccp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/flate"

	"pppq/hdlc"
)

// blockEnd closes each packet's data, and is left off the line (RFC 1979 §2.1).
var blockEnd = []byte{0, 0, 0xff, 0xff}

// streamEnd is an empty final block, which makes one packet a whole stream.
var streamEnd = []byte{1, 0, 0, 0xff, 0xff}

// compressible is RFC 1979 §2.
func compressible(p hdlc.Protocol) bool { return p <= 0x3fff && p != Datagram && p != 0xfb }

// appendProtocol appends the field in its shortest form (RFC 1979 §2.1).
func appendProtocol(b []byte, p hdlc.Protocol) []byte {
	if p > 0xff {
		b = append(b, byte(p>>8))
	}
	return append(b, byte(p))
}

// Each frame that the line loses costs a round trip of compressed packets more.
// So when resets come within calmRun packets of each other, packets go out as
// they are for a while, which doubles up to maxHoldOff, and halves for each
// calm run. It passes sooner on a full line, where compression gains the most.
const (
	calmRun    = 50
	minHoldOff = 64
	maxHoldOff = 4096
	busyHaste  = 4
)

type deflater struct {
	window int
	busy   func() bool
	writer *flate.Writer // made on first use, as it is large
	out    bytes.Buffer
	field  [2]byte
	seq    uint16

	run, holdOff, lastHoldOff int
	resumed                   bool // a hold-off has ended since the last Reset-Request
}

func newDeflater(windowBits int) *deflater {
	// zlib never reaches back into the last 262 octets of its window.
	return &deflater{window: 1<<windowBits - 262, run: calmRun}
}

func (d *deflater) reset() {
	if d.seq = 0; d.writer != nil {
		d.writer.Reset(&d.out)
	}
}

// noteLoss takes a Reset-Request.
func (d *deflater) noteLoss() {
	switch {
	case d.run == 0: // a repeated request
	case d.run < calmRun && d.resumed:
		// A peer that ignores a Reset-Ack unless it asked for one asks now.
	case d.run < calmRun:
		d.lastHoldOff = min(max(2*d.lastHoldOff, minHoldOff), maxHoldOff)
		d.holdOff = d.lastHoldOff
	default:
		d.lastHoldOff >>= d.run / calmRun
	}
	d.run, d.resumed = 0, false
}

// hold counts a packet of the hold-off, and reports whether it was the last.
func (d *deflater) hold() bool {
	if d.holdOff--; d.busy != nil && d.busy() {
		d.holdOff -= busyHaste - 1
	}
	d.resumed = d.holdOff <= 0
	return d.resumed
}

// compress returns nil if the packet is better sent as it is. It enters the
// history either way, as it will at the peer.
func (d *deflater) compress(p hdlc.Protocol, info []byte) []byte {
	if d.writer == nil {
		d.writer, _ = flate.NewWriterWindow(&d.out, d.window) // the window is within its range
	}
	// Writes to a bytes.Buffer cannot fail.
	d.out.Reset()
	d.out.Write(binary.BigEndian.AppendUint16(d.field[:0], d.seq))
	d.seq++
	_, _ = d.writer.Write(appendProtocol(d.field[:0], p))
	_, _ = d.writer.Write(info)
	_ = d.writer.Flush()

	packet := bytes.TrimSuffix(d.out.Bytes(), blockEnd)
	if d.run++; len(packet) >= len(info) {
		return nil
	}
	return packet
}

var (
	errSequence = errors.New("a packet is missing")
	errTooLong  = errors.New("a packet expands past the MRU")
)

type inflater struct {
	window  int
	history []byte
	seq     uint16

	reader io.ReadCloser
	source bytes.Reader
	in     []byte
	out    []byte // one octet longer than any packet may be
}

func newInflater(windowBits, mru int) *inflater {
	return &inflater{window: 1 << windowBits, out: make([]byte, 2+mru+1)}
}

func (f *inflater) reset() { f.seq, f.history = 0, f.history[:0] }

// remember adds a packet to the history.
func (f *inflater) remember(p hdlc.Protocol, info []byte) {
	if len(f.history) > 2*f.window {
		f.history = append(f.history[:0], f.history[len(f.history)-f.window:]...)
	}
	f.history = append(appendProtocol(f.history, p), info...)
	f.seq++
}

func (f *inflater) expand(packet []byte) (hdlc.Protocol, []byte, error) {
	if len(packet) < 2 || binary.BigEndian.Uint16(packet) != f.seq {
		return 0, nil, errSequence
	}
	f.in = append(append(append(f.in[:0], packet[2:]...), blockEnd...), streamEnd...)
	f.source.Reset(f.in)
	if f.reader == nil {
		f.reader = flate.NewReader(&f.source)
	}
	if err := f.reader.(flate.Resetter).Reset(&f.source, f.history); err != nil {
		return 0, nil, err
	}
	n := 0
	for n < len(f.out) {
		got, err := f.reader.Read(f.out[n:])
		if n += got; errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, nil, err
		}
	}
	p, info, ok := hdlc.SplitHeader(f.out[:n])
	switch {
	case len(info) > len(f.out)-3:
		return 0, nil, errTooLong
	case !ok || !compressible(p):
		return 0, nil, errors.New("a packet has no protocol that can be compressed")
	}
	f.remember(p, info)
	return p, info, nil
}
