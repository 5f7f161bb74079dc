package dissect

import (
	"encoding/binary"

	"pppq/hdlc"
	"pppq/internal/inet"
	"pppq/pppd/internal/vj"
)

// A HeaderExpander restores the TCP/IP headers that one direction of a link has
// compressed (RFC 1144). The zero HeaderExpander is ready for use.
type HeaderExpander struct{ decompressor *vj.Decompressor }

// Expand takes each packet in order, and returns the IP packet that it is or stands
// for. It returns nil for any other frame, and for a packet whose header cannot be
// restored, as after a lost one. The slice is valid until the following call.
func (e *HeaderExpander) Expand(f hdlc.Frame) []byte {
	switch {
	case f.Kind != hdlc.Good:
		return nil
	case f.Protocol == hdlc.IPv4 || f.Protocol == hdlc.IPv6:
		return f.Info
	case f.Protocol != vj.Compressed && f.Protocol != vj.Uncompressed:
		return nil
	}
	if e.decompressor == nil {
		const allSlots = 256
		e.decompressor = vj.NewDecompressor(vj.Params{Slots: allSlots, OmitID: true})
	}
	// A file need not show that a packet is missing, but TCP's checksum does.
	packet := e.decompressor.Decompress(f.Protocol, f.Info)
	if packet == nil || f.Protocol == vj.Compressed && !checksumHolds(packet) {
		return nil
	}
	return packet
}

// checksumHolds takes a TCP segment in IPv4 (RFC 9293 §3.1).
func checksumHolds(packet []byte) bool {
	const tcp = 6
	segment := packet[4*int(packet[0]&0x0f):]
	summed := append(append([]byte{}, packet[12:20]...), 0, tcp)
	summed = append(binary.BigEndian.AppendUint16(summed, uint16(len(segment))), segment...)
	return inet.Checksum(append(summed, 0)) == 0
}
