package repair

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"pppq/hdlc"
)

// The protocol numbers that RFC 3772 sets aside for a vendor's own protocol.
const (
	DataProtocol    hdlc.Protocol = 0x005b
	ControlProtocol hdlc.Protocol = 0x805b
)

// Class is one of two streams of packets. Each is delivered in its own order.
type Class uint8

// An Urgent packet may pass Bulk packets of other flows (RFC 2686 §4).
const (
	Bulk Class = iota
	Urgent
	classes = 2
)

func (c Class) String() string { return [classes]string{"bulk", "urgent"}[c] }

// What the wire format fixes.
const (
	// maxBlocks is the most blocks in a packet. A frame's first octet is the index
	// of a block, or else one of the types above the last index.
	maxBlocks = 0xfc
	typeAck   = 0xfc
	typeSkip  = 0xfd

	// Serials count fragments and numbers count packets. Each has seven bits in a
	// fragment, and the eighth is a flag.
	lowBits = 0x7f
	flagBit = 0x80
	// An Ack has fifteen bits of a serial, so that a stale one is known for what it is.
	serialBits = 0x7fff
	// packetWindow is half of the numbers, so that a repeat of an old packet
	// cannot be taken for a new one.
	packetWindow = 64

	fragmentHeaderLen = 3
	ackHeaderLen      = 9
	ackCheckLen       = 2
	maxBitmapLen      = 8
	checkLen          = 4
	skipLen           = 1 + 4*classes + checkLen
)

// Numbers is how many serials, and how many packet numbers, a fragment can tell apart.
const Numbers = lowBits + 1

// framingLen is what HDLC adds to a frame: two flags, a protocol and the FCS.
const framingLen = 5

var (
	errShort = errors.New("repair: the frame is too short")
	errLong  = errors.New("repair: the frame is too long")
	errType  = errors.New("repair: the frame is of an unknown type")
)

// Kind tells the frames of DataProtocol apart.
type Kind uint8

// The kinds of frame.
const (
	KindFragment Kind = iota
	KindAck
	KindSkip
)

// Frame is a parsed frame of DataProtocol. Only the field of its Kind is set.
type Frame struct {
	Kind     Kind
	Fragment Fragment
	Ack      Ack
	Skip     Skip
}

// Fragment is a run of blocks from one packet.
type Fragment struct {
	Serial uint8 // the low seven bits; a repeat has a new one
	Class  Class
	Number uint8 // the low seven bits of the packet's number
	Block  int   // the index of the first block in Data
	Last   bool  // Data ends the packet
	Data   []byte
}

// Ack says what has arrived. Each stands alone, as any of them may be lost.
type Ack struct {
	// Sent is the serial of the last fragment that the Ack's own sender has sent.
	Sent uint16
	// Poll asks for an Ack at once. Turn hands over a half-duplex line, and only then
	// is there a Round.
	Poll, Turn bool
	Round      uint8
	// Bit n of Arrived is set if fragment Latest-n has arrived. Covered is how many
	// of the bits have a meaning, and is a multiple of eight.
	Latest  uint16
	Arrived uint64
	Covered int
	// Stamp is when the last fragment arrived, in milliseconds of the receiver's clock.
	Stamp uint16
	// Next is the low eight bits of the packet that each class is to deliver next.
	Next [classes]uint8
}

// Skip gives, for each class, the number of the oldest packet that has not been
// given up.
type Skip [classes]uint32

// Parse reads a frame of DataProtocol. A fragment's Data refers to info. The
// check of an Ack or a Skip needs the sender's key, and is left to the Link.
func Parse(info []byte) (f Frame, err error) {
	be := binary.BigEndian
	switch {
	case len(info) <= fragmentHeaderLen:
		return f, errShort
	case info[0] < maxBlocks:
		f.Fragment = Fragment{
			Block:  int(info[0]),
			Serial: info[1] & lowBits, Class: Class(info[1] >> 7),
			Number: info[2] & lowBits, Last: info[2]&flagBit != 0,
			Data: info[fragmentHeaderLen:],
		}
	case info[0] == typeAck:
		f.Kind = KindAck
		f.Ack, err = parseAck(info)
	case info[0] != typeSkip:
		return f, errType
	case len(info) < skipLen:
		return f, errShort
	case len(info) > skipLen:
		return f, errLong
	default:
		f.Kind, f.Skip = KindSkip, Skip{be.Uint32(info[1:]), be.Uint32(info[5:])}
	}
	return f, err
}

func parseAck(info []byte) (a Ack, err error) {
	if len(info) <= ackHeaderLen+ackCheckLen {
		return a, errShort
	}
	be := binary.BigEndian
	a = Ack{
		Sent: be.Uint16(info[1:]) & serialBits, Poll: info[1]&flagBit != 0,
		Latest: be.Uint16(info[3:]) & serialBits, Turn: info[3]&flagBit != 0,
		Stamp: be.Uint16(info[5:]), Next: [classes]uint8{info[7], info[8]},
	}
	bitmap := info[ackHeaderLen : len(info)-ackCheckLen]
	if a.Turn {
		a.Round, bitmap = bitmap[0], bitmap[1:]
	}
	if len(bitmap) == 0 {
		return a, errShort
	}
	if len(bitmap) > maxBitmapLen {
		return a, errLong
	}
	for i, octet := range bitmap {
		a.Arrived |= uint64(octet) << (8 * i)
	}
	a.Covered = 8 * len(bitmap)
	return a, nil
}

// authentic reports whether the Ack or Skip in info has the check that key
// gives. The FCS alone passes one damaged frame in 65,536.
func authentic(key uint32, kind Kind, info []byte) bool {
	if kind == KindAck {
		end := len(info) - ackCheckLen
		return binary.BigEndian.Uint16(info[end:]) == uint16(check(key, info[:end]))
	}
	end := len(info) - checkLen
	return binary.BigEndian.Uint32(info[end:]) == check(key, info[:end])
}

// check is CRC-32, XORed with a key that both ends know and neither sends.
func check(key uint32, data []byte) uint32 { return crc32.ChecksumIEEE(data) ^ key }

func withFlag(low uint8, flag bool) uint8 {
	if flag {
		return low | flagBit
	}
	return low & lowBits
}

func (f Fragment) append(b []byte) []byte {
	b = append(b, byte(f.Block), withFlag(f.Serial, f.Class == Urgent), withFlag(f.Number, f.Last))
	return append(b, f.Data...)
}

func (a Ack) append(b []byte, key uint32) []byte {
	start := len(b)
	b = append(b, typeAck, withFlag(uint8(a.Sent>>8), a.Poll), uint8(a.Sent))
	b = append(b, withFlag(uint8(a.Latest>>8), a.Turn), uint8(a.Latest))
	b = binary.BigEndian.AppendUint16(b, a.Stamp)
	b = append(b, a.Next[Bulk], a.Next[Urgent])
	if a.Turn {
		b = append(b, a.Round)
	}
	for shift := 0; shift < a.Covered; shift += 8 {
		b = append(b, byte(a.Arrived>>shift))
	}
	return binary.BigEndian.AppendUint16(b, uint16(check(key, b[start:])))
}

func (s Skip) append(b []byte, key uint32) []byte {
	start := len(b)
	b = binary.BigEndian.AppendUint32(append(b, typeSkip), s[Bulk])
	b = binary.BigEndian.AppendUint32(b, s[Urgent])
	return binary.BigEndian.AppendUint32(b, check(key, b[start:]))
}
