// Package cmux is the host's side of the serial multiplexer of 3GPP TS 27.010,
// in its basic option. It lets PPP and AT commands share one port.
package cmux

import "bytes"

// A frame is: flag, address, control, length (1 or 2 octets), information, FCS,
// flag. Nothing is escaped, so only the length says where it ends.
const (
	flag = 0xf9
	// lastOctet is the EA bit of an address, a length or a message's type.
	lastOctet = 0x01
	// commandBit is the C/R bit of an address, or of a message's type.
	commandBit = 0x02
	pollFinal  = 0x10

	// maxInfo is the longest information that is accepted. It is not N1, which
	// some modules exceed and others choose for themselves.
	maxInfo = 2048
)

// Kind is a frame's control field, without the P/F bit.
type Kind byte

// The kinds of frame.
const (
	SABM Kind = 0x2f // opens a channel
	UA   Kind = 0x63 // agrees to SABM or DISC
	DM   Kind = 0x0f // says that a channel is closed
	DISC Kind = 0x43 // closes a channel
	UIH  Kind = 0xef // carries data, which the FCS does not cover
	UI   Kind = 0x03 // carries data, which it does
)

func (k Kind) known() bool {
	return k == SABM || k == UA || k == DM || k == DISC || k == UIH || k == UI
}

// A Frame is one frame. DLCI 0 is the control channel.
type Frame struct {
	DLCI int
	Kind Kind
	Info []byte
}

// Append encodes the frame as the initiator sends it. It has exactly one flag at
// each end, as Linux's n_gsm falls out of step on more or fewer.
func (f Frame) Append(to []byte) []byte {
	address, control := byte(f.DLCI)<<2|lastOctet, byte(f.Kind)
	if f.Kind != UA && f.Kind != DM {
		address |= commandBit // Telit ignores data without it
	}
	if f.Kind != UIH {
		control |= pollFinal
	}
	to = append(to, flag)
	start := len(to)
	if n := len(f.Info); n < 128 {
		to = append(to, address, control, byte(n)<<1|lastOctet)
	} else {
		to = append(to, address, control, byte(n)<<1, byte(n>>7))
	}
	check := fcs(to[start:])
	return append(append(to, f.Info...), check, flag)
}

// fcs is the complement of the reflected CRC x^8+x^2+x+1, preset to ones.
func fcs(covered []byte) byte {
	crc := byte(0xff)
	for _, b := range covered {
		crc ^= b
		for range 8 {
			crc = crc>>1 ^ (crc&1)*0xe0
		}
	}
	return ^crc
}

// A Decoder finds frames in a stream. When one proves damaged it searches again
// from just after that frame's opening flag, so the damage costs no other frame.
type Decoder struct {
	// Stray, if set, is told the octets that belong to no good frame.
	Stray func([]byte)

	buffer []byte
	next   int // the first octet of buffer that is not yet consumed
}

// Feed adds octets from the line.
func (d *Decoder) Feed(data []byte) {
	d.buffer = append(d.buffer[:0], d.buffer[d.next:]...)
	d.buffer, d.next = append(d.buffer, data...), 0
}

// Next returns the next good frame. Its Info is valid until the next Feed.
func (d *Decoder) Next() (f Frame, ok bool) {
	for {
		rest := d.buffer[d.next:]
		start := bytes.IndexByte(rest, flag)
		if start < 0 {
			start = len(rest)
		}
		if start > 0 && d.Stray != nil {
			d.Stray(rest[:start])
		}
		d.next += start
		f, size := parse(rest[start:])
		if size == incomplete {
			return Frame{}, false
		}
		d.next += size
		if size != damaged {
			return f, true
		}
	}
}

// Waiting reports whether the decoder holds the start of a frame.
func (d *Decoder) Waiting() bool { return len(d.buffer)-d.next > 1 }

// GiveUp drops the frame that the decoder waits for. It is for a line that has
// gone quiet, where a damaged length would hold back the frames behind it.
func (d *Decoder) GiveUp() {
	if d.Waiting() {
		d.next += damaged
	}
}

// The sizes that parse returns in place of a frame's.
const (
	incomplete = 0
	damaged    = 1 // only the flag is consumed
)

// parse reads the frame at a flag. Its size leaves out the closing flag, which
// may also open the next frame.
func parse(b []byte) (f Frame, size int) {
	const shortHeader = 4
	if len(b) <= shortHeader {
		return f, incomplete
	}
	f.DLCI, f.Kind = int(b[1]>>2), Kind(b[2]&^pollFinal)
	header, length := shortHeader, int(b[3]>>1)
	if b[3]&lastOctet == 0 {
		header, length = shortHeader+1, length|int(b[4])<<7
	}
	if b[1] == flag || b[1]&lastOctet == 0 || !f.Kind.known() || length > maxInfo {
		return f, damaged
	}
	end := header + length
	if len(b) < end+2 {
		return f, incomplete
	}
	covered := b[1:header]
	if f.Kind == UI {
		covered = b[1:end]
	}
	if b[end] != fcs(covered) || b[end+1] != flag {
		return f, damaged
	}
	f.Info = b[header:end]
	return f, end + 1
}

// The types of message on the control channel, as responses.
const (
	messageStatus       = 0xe1 // MSC
	messageCloseDown    = 0xc1 // CLD
	messageTest         = 0x21
	messageFlowOn       = 0xa1
	messageFlowOff      = 0x61
	messagePowerSaving  = 0x41
	messageNotSupported = 0x11 // NSC
)

// The signals in an MSC.
const (
	signalStop    = 0x02 // FC
	signalCarrier = 0x80 // DV
	// signalsReady has RTC, DV, and RTR, without which a Telit holds its replies.
	signalsReady = 0x8d
)

func message(kind byte, value ...byte) Frame {
	return Frame{Kind: UIH, Info: append([]byte{kind, byte(len(value))<<1 | lastOctet}, value...)}
}

// CloseDown returns the octets that send a multiplexed modem back to commands.
// It first opens the control channel, in case the last host did not get so far.
func CloseDown() []byte {
	return message(messageCloseDown | commandBit).Append(Frame{Kind: SABM}.Append(nil))
}

// Padding returns flags enough to complete a frame that the last host left half sent.
func Padding(frameSize int) []byte { return bytes.Repeat([]byte{flag}, frameSize+8) }
