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

type deflater struct {
	window int
	writer *flate.Writer // made on first use, as it is large
	out    bytes.Buffer
	field  [2]byte
	seq    uint16
}

func newDeflater(windowBits int) *deflater {
	// zlib never reaches back into the last 262 octets of its window.
	return &deflater{window: 1<<windowBits - 262}
}

func (d *deflater) reset() {
	d.seq = 0
	d.forget()
}

// forget makes sure that no later packet refers to an earlier one.
func (d *deflater) forget() {
	if d.writer != nil {
		d.writer.Reset(&d.out)
	}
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
	if len(packet) >= len(info) {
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

// startsHistory reports whether a compressed packet has the sequence number zero.
func startsHistory(packet []byte) bool {
	return len(packet) >= 2 && binary.BigEndian.Uint16(packet) == 0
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
		n += got
		if errors.Is(err, io.EOF) {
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
