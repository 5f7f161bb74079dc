// Package stamp sends and reflects test streams with the Simple Two-way Active
// Measurement Protocol (RFC 8762), unauthenticated or authenticated, and with
// the session identifier of RFC 8972. Unauthenticated, either end also works
// with TWAMP Light (RFC 5357).
//
// The caller opens the socket. Any [net.PacketConn] will do; a [net.UDPConn] on
// Linux also gives the kernel's receive times and drop counts. Send times are
// read just before the system call. Elsewhere the clocks are never called
// synchronised, and replies have a Session-Sender TTL of 0.
//
// # Closing packets
//
// Packets after the last reply may have been lost either way. So after the
// threshold a [Sender] sends up to 12 closing packets, outside the sample, until
// one is answered. They carry an experimental TLV (RFC 8972 §4, type 240: "pppq"
// and a 32-bit count), in which a [Reflector] returns its exact count. With
// another reflector, each unanswered closing packet can leave one loss
// undetermined. Other TLVs are reflected unchanged.
//
// # Clocks
//
// The clocks count as synchronised if both ends say so, their errors are less
// than the threshold, and no delay belies it. A step of the reflector's clock is
// found from the replies if it exceeds a round trip and 20 ms.
package stamp

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"time"
)

// Port is a reflector's usual UDP port (RFC 8762 §4.1).
const Port = 862

const (
	maxPacket = 65535
	macLength = 16
)

var be = binary.BigEndian

// layout says where the fields lie. Each packet begins with its sequence number.
type layout struct {
	// Each timestamp but received is followed by its error estimate.
	timestamp, ssid, received, senderSeq, senderTimestamp, ttl int
	// TWAMP's packets may be shorter than the base packet (§4.6).
	base, minProbe, minReply int
}

var (
	unauthenticated = layout{4, 14, 16, 24, 28, 40, 44, 14, 41}     // Figures 2 and 5
	authenticated   = layout{16, 26, 32, 48, 64, 80, 112, 112, 112} // Figures 4 and 6
)

// codec is one of the two modes.
type codec struct {
	layout
	key []byte
}

func newCodec(key []byte) codec {
	if len(key) == 0 {
		return codec{unauthenticated, nil}
	}
	return codec{authenticated, key}
}

// mac is HMAC-SHA-256, cut to 128 bits, of the first 96 octets (§4.4).
func (c codec) mac(packet []byte) []byte {
	h := hmac.New(sha256.New, c.key)
	h.Write(packet[:c.base-macLength])
	return h.Sum(nil)[:macLength]
}

// seal is the last step before sending: it writes the time, and signs.
func (c codec) seal(packet []byte, now time.Time, clock Clock) {
	putTime(packet[c.timestamp:], now)
	be.PutUint16(packet[c.timestamp+8:], clock.estimate())
	if c.key != nil {
		copy(packet[c.base-macLength:], c.mac(packet))
	}
}

func (c codec) valid(packet []byte, least int) bool {
	return len(packet) >= least && (c.key == nil || hmac.Equal(packet[c.base-macLength:c.base], c.mac(packet)))
}

// timeAt reads a timestamp in the format that the packet's error estimate names.
func (c codec) timeAt(packet []byte, offset int) time.Time {
	return readTime(packet[offset:], be.Uint16(packet[c.timestamp+8:]))
}

// sessionID returns a probe's SSID (RFC 8972 §3), or 0. TWAMP has its padding
// there, which may differ in each packet; only STAMP follows it with zeros.
func (c codec) sessionID(probe []byte) uint16 {
	if len(probe) < c.base || c.key == nil && [28]byte(probe[c.ssid+2:]) != [28]byte{} {
		return 0
	}
	return be.Uint16(probe[c.ssid:])
}

// isReply reports whether a packet comes from a reflector, so that to answer it
// would start a loop. A probe's zeros MUST be ignored and may be TWAMP's random
// padding, so the signs are narrow: it was received just before it was sent, or
// it quotes a time that we could have written. Padding shows one of them about
// once in a hundred million packets.
func (c codec) isReply(packet []byte, now time.Time) bool {
	if len(packet) < c.minReply {
		return false
	}
	held := c.timeAt(packet, c.timestamp).Sub(c.timeAt(packet, c.received))
	quoted := packet[c.senderTimestamp:]
	return be.Uint64(packet[c.received:]) != 0 && held.Abs() < 16*time.Second ||
		be.Uint64(quoted) != 0 && be.Uint16(quoted[10:]) == 0 && now.Sub(readTime(quoted, 0)).Abs() < time.Hour
}

// The TLVs of RFC 8972 §4 that a sender uses.
const (
	tlvHeader       = 4
	tlvUnrecognized = 0x80
	tlvPadding      = 1
	// tlvClosing is ours, from the experimental range. It marks a packet that
	// follows the sample, and holds closingMagic and a count: of the packets that
	// were sent, or in a reply, of those that came before the first such packet.
	tlvClosing    = 240
	closingMagic  = "pppq"
	closingLength = tlvHeader + len(closingMagic) + 4
)

func putTLVHeader(tlv []byte, kind byte) {
	tlv[0], tlv[1] = tlvUnrecognized, kind
	be.PutUint16(tlv[2:], uint16(len(tlv)-tlvHeader))
}

// closingCount returns the octets of a closing packet's count, or nil.
func (c codec) closingCount(packet []byte) []byte {
	if len(packet) != c.base+closingLength || packet[c.base+1] != tlvClosing ||
		string(packet[c.base+tlvHeader:][:len(closingMagic)]) != closingMagic {
		return nil
	}
	return packet[len(packet)-4:]
}
