package repair

import (
	"cmp"
	"encoding/binary"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// Observer puts together the packets in one direction of a capture. A capture may
// begin in mid-call and miss frames, so it needs neither keys nor order, and shows
// each packet as soon as it is whole.
type Observer struct {
	stream    Stream
	packets   [classes][Numbers]partial
	shown     [classes][Numbers]bool
	protocols [classes][contextCount]hdlc.Protocol
}

// Control takes an unwrapped control packet.
func (o *Observer) Control(p fsm.Packet) {
	if p.Code != fsm.ConfigureRequest {
		return
	}
	opts, _ := fsm.ParseOptions(p.Data) // those before a malformed one will do
	for _, opt := range opts {
		if stream, ok := streamOf(opt); ok && stream != o.stream {
			*o = Observer{stream: stream}
		}
	}
}

// Data takes a frame of DataProtocol, and returns the packet that it completes. Octets
// that were sent as unchanged are zero, and so is a protocol that is not known.
func (o *Observer) Data(info []byte) (_ hdlc.Protocol, packet []byte, ok bool) {
	const usualMRU, largestMRU = 1500, 0xffff
	blockLen := cmp.Or(o.stream.BlockLen, blockLenFor(usualMRU))
	frame, err := Parse(info)
	f := frame.Fragment
	if err != nil || frame.Kind != KindFragment || !f.fits(blockLen, longestEnvelope(largestMRU)) {
		return 0, nil, false
	}
	stale := (f.Number + packetWindow) % Numbers
	o.packets[f.Class][stale].clear()
	o.shown[f.Class][stale] = false

	p := &o.packets[f.Class][f.Number]
	p.add(f, blockLen)
	if o.shown[f.Class][f.Number] || !p.whole(blockLen) || p.length <= checkLen {
		return 0, nil, false
	}
	o.shown[f.Class][f.Number] = true
	e, ok := splitEnvelope(p.data[:p.length-checkLen])
	if !ok || len(e.body) < 2 {
		return 0, nil, false
	}
	protocol := &o.protocols[f.Class][e.form&formContext]
	if e.form&formChanges == 0 {
		*protocol = hdlc.Protocol(binary.BigEndian.Uint16(e.body))
		return *protocol, e.body[2:], true
	}
	unknown := context{length: contextLen}
	packet, ok = unknown.applyChanges(nil, e.body)
	return *protocol, packet, ok
}
