// Package fsm is the option negotiation automaton of RFC 1661 §4, and the
// packet format of §5, which LCP shares with every network control protocol.
//
// It does no I/O and never reads the clock. A protocol supplies its options,
// and the caller carries the packets and says when time has passed.
package fsm

import (
	"encoding/binary"
	"fmt"
)

// Code is the kind of a control packet.
type Code uint8

// The codes that every control protocol has (RFC 1661 §5).
const (
	ConfigureRequest Code = 1 + iota
	ConfigureAck
	ConfigureNak
	ConfigureReject
	TerminateRequest
	TerminateAck
	CodeReject
)

// HeaderLen is the length of the Code, Identifier and Length fields.
const HeaderLen = 4

// Packet is a control packet. PAP and CHAP use the same layout.
type Packet struct {
	Code Code
	ID   uint8
	Data []byte
}

// ParsePacket reads a packet from a frame's Information field, ignoring any
// padding. Data refers to info.
func ParsePacket(info []byte) (Packet, error) {
	if len(info) < HeaderLen {
		return Packet{}, fmt.Errorf("fsm: packet is %d octets, want at least %d", len(info), HeaderLen)
	}
	n := int(binary.BigEndian.Uint16(info[2:]))
	if n < HeaderLen || n > len(info) {
		return Packet{}, fmt.Errorf("fsm: Length is %d in a packet of %d octets", n, len(info))
	}
	return Packet{Code: Code(info[0]), ID: info[1], Data: info[HeaderLen:n]}, nil
}

// Append appends the packet to b.
func (p Packet) Append(b []byte) []byte {
	b = append(b, byte(p.Code), p.ID)
	b = binary.BigEndian.AppendUint16(b, uint16(HeaderLen+len(p.Data)))
	return append(b, p.Data...)
}

// Option is a Configuration Option (RFC 1661 §6).
type Option struct {
	Type uint8
	Data []byte
}

// ParseOptions reads the data of a Configure packet. The options refer to data.
func ParseOptions(data []byte) ([]Option, error) {
	var opts []Option
	for len(data) > 0 {
		if len(data) < 2 || data[1] < 2 || int(data[1]) > len(data) {
			return opts, fmt.Errorf("fsm: option %d does not fit the %d octets left", data[0], len(data))
		}
		opts = append(opts, Option{Type: data[0], Data: data[2:data[1]]})
		data = data[data[1]:]
	}
	return opts, nil
}

// AppendOptions appends options to b.
func AppendOptions(b []byte, opts []Option) []byte {
	for _, o := range opts {
		b = append(append(b, o.Type, byte(2+len(o.Data))), o.Data...)
	}
	return b
}
