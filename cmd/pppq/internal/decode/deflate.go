package decode

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"io"
	"math"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// From RFC 1962 §2 and §3.1, and RFC 1979 §3.
const (
	protocolCCP        hdlc.Protocol = 0x80fd
	protocolCompressed hdlc.Protocol = 0x00fd
	codeResetAck       fsm.Code      = 15
	optionDeflate                    = 26
	optionDeflateDraft               = 24
	maxWindow                        = 32 << 10
)

// packetEnd is the end of a block that RFC 1979 §2.1 leaves off the line, and
// then an empty final block, which makes one packet a whole stream.
const packetEnd = "\x00\x00\xff\xff" + "\x01\x00\x00\xff\xff"

// inflater looks inside one direction's Deflate packets (RFC 1979).
//
// Unlike a link's, it cannot ask for a reset. So it keeps only the history since
// the last gap in the file: a packet that reaches further back fails to inflate,
// and none inflates wrongly.
type inflater struct {
	history []byte
	next    uint16 // the sequence number that continues the history
	foreign bool   // another method was agreed
	reader  io.ReadCloser
}

// see takes each frame, and returns the packet inside it, if any can be had.
func (f *inflater) see(e trace.Entry) (inside hdlc.Frame, ok bool) {
	// A capture may keep only the start of a frame.
	frame, whole := e.Frame, len(e.Frame.Data) >= e.Frame.Octets-trace.Uncaptured
	if e.Direction == trace.Unknown { // the packet before may be the other end's
		f.history = f.history[:0]
	}
	switch {
	case frame.Kind != hdlc.Good || !whole: // the next sequence number will show the gap
	case frame.Protocol == protocolCCP:
		f.control(frame.Info)
	case frame.Protocol == protocolCompressed:
		return f.inflate(frame.Info)
	case frame.Protocol < 0x4000 && frame.Protocol != protocolRepair: // sent as it was, but in the history too (RFC 1979 §2)
		field := binary.BigEndian.AppendUint16(nil, uint16(frame.Protocol))
		f.remember(append(bytes.TrimPrefix(field, []byte{0}), frame.Info...))
	}
	return inside, false
}

// control starts afresh at an Ack, which comes from the end that compresses.
func (f *inflater) control(info []byte) {
	p, err := fsm.ParsePacket(info)
	if err != nil || p.Code != fsm.ConfigureAck && p.Code != codeResetAck {
		return
	}
	f.history, f.next = f.history[:0], 0
	if p.Code == fsm.ConfigureAck {
		f.foreign = len(p.Data) > 0 && p.Data[0] != optionDeflate && p.Data[0] != optionDeflateDraft
	}
}

func (f *inflater) remember(packet []byte) {
	if len(f.history) > 2*maxWindow {
		f.history = append(f.history[:0], f.history[len(f.history)-maxWindow:]...)
	}
	f.history = append(f.history, packet...)
	f.next++
}

func (f *inflater) inflate(info []byte) (inside hdlc.Frame, ok bool) {
	if f.foreign || len(info) < 2 {
		return inside, false
	}
	if seq := binary.BigEndian.Uint16(info); seq != f.next {
		f.history, f.next = f.history[:0], seq
	}
	source := bytes.NewReader(append(bytes.Clone(info[2:]), packetEnd...))
	if f.reader == nil {
		f.reader = flate.NewReader(nil)
	}
	_ = f.reader.(flate.Resetter).Reset(source, f.history) // it has no error to give
	packet, err := io.ReadAll(io.LimitReader(f.reader, math.MaxUint16))
	inside.Protocol, inside.Info, ok = hdlc.SplitHeader(packet)
	if err != nil || source.Len() > 0 || !ok || inside.Protocol >= 0x4000 {
		f.history, packet, ok = f.history[:0], nil, false
	}
	f.remember(packet)
	inside.Kind = hdlc.Good
	return inside, ok
}
