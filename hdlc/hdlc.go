// Package hdlc is PPP's asynchronous HDLC-like framing (RFC 1662): it turns
// packets into bytes for a serial line, and bytes back into frames. It also
// gives each frame's octet count for Link Quality Monitoring (RFC 1333 §2.3).
//
// It does no I/O. The caller owns the line and negotiates the options.
package hdlc

const (
	flag   = 0x7e // Flag Sequence, §3.1
	escape = 0x7d // Control Escape, §4.2
	flip   = 0x20 // what an escape does to the octet after it

	allStations = 0xff // the Address field
	unnumbered  = 0x03 // the Control field

	fcsLen = 2
)

// Overhead is the most that a frame counts beyond its Information field:
// address, control, protocol, FCS and one flag.
const Overhead = 7

// Protocol is the PPP Protocol field (RFC 1661 §2).
type Protocol uint16

// Protocol numbers.
const (
	IPv4   Protocol = 0x0021
	IPv6   Protocol = 0x0057
	IPCP   Protocol = 0x8021
	IPV6CP Protocol = 0x8057
	LCP    Protocol = 0xc021
	PAP    Protocol = 0xc023
	LQR    Protocol = 0xc025
	CHAP   Protocol = 0xc223
)

// ACCM is an Async-Control-Character-Map (RFC 1662 §7.1). Bit n stands for the
// character n, which the sender escapes and the receiver drops.
type ACCM uint32

// DefaultACCM applies until another map is negotiated.
const DefaultACCM ACCM = 0xffffffff

func (m ACCM) has(c byte) bool { return c < 0x20 && m&(1<<c) != 0 }
