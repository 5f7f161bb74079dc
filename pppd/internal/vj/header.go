// Package vj is Van Jacobson's compression of TCP/IP headers (RFC 1144), and
// its IPCP option (RFC 1332 §4).
package vj

import (
	"encoding/binary"

	"pppq/hdlc"
)

// The protocols of RFC 1332 §4.
const (
	Compressed   hdlc.Protocol = 0x002d
	Uncompressed hdlc.Protocol = 0x002f
)

// The change mask (RFC 1144 §3.2.2).
const (
	newUrgent = 1 << iota
	newWindow
	newAck
	newSeq
	push
	newID
	newConnection

	// These two cannot be meant literally, and stand for the common cases.
	echoedData = newSeq | newWindow | newUrgent
	oneWayData = newSeq | newAck | newWindow | newUrgent
	deltas     = oneWayData
)

// Offsets in the IPv4 header, and in the TCP header.
const (
	ipLength, ipID, ipFragment, ipProtocol, ipChecksum, ipAddresses = 2, 4, 6, 9, 10, 12

	tcpSeq, tcpAck, tcpOffset, tcpFlags, tcpWindow, tcpChecksum, tcpUrgent = 4, 8, 12, 13, 14, 16, 18

	minHeader   = 20
	protocolTCP = 6
)

// TCP's flags.
const (
	fin = 1 << iota
	syn
	rst
	psh
	ack
	urg
)

var be = binary.BigEndian

// header is an IPv4 header and the TCP header after it.
type header []byte

// headerOf returns the headers of a packet, or nil if they do not fit in it.
func headerOf(packet []byte) header {
	if len(packet) < 2*minHeader || packet[0]>>4 != 4 {
		return nil
	}
	ip := int(packet[0]&0x0f) * 4
	if ip < minHeader || len(packet) < ip+minHeader {
		return nil
	}
	tcp := int(packet[ip+tcpOffset]>>4) * 4
	if tcp < minHeader || len(packet) < ip+tcp {
		return nil
	}
	return packet[:ip+tcp]
}

func (h header) ip() []byte  { return h[:int(h[0]&0x0f)*4] }
func (h header) tcp() []byte { return h[int(h[0]&0x0f)*4:] }

// payload is the length of the data that followed the headers.
func (h header) payload() uint32 { return uint32(int(be.Uint16(h[ipLength:])) - len(h)) }
