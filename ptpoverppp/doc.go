// Package ptpoverppp implements the Performance Transparency Protocol of
// draft-welzl-ptp-02, for IPv4 and IPv6. It is IP protocol 123, and has nothing
// to do with IEEE 1588. Routers write facts about their links into a probe as
// it passes, so a few small packets learn a path's MTU, bottleneck and spare
// bandwidth. Nothing authenticates those facts (§6).
//
// [Packet] is the wire format. [Route] is the router's step, a pure function.
// A [Sender] asks, and a [Receiver] tells it what its probes collected. On Linux
// [Dial] and [Listen] open their sockets; elsewhere, and for stacks in user
// space, the caller supplies the packets.
//
// Section numbers refer to the draft. docs/ptp.md says how we read it where it
// is silent or contradicts itself.
package ptpoverppp
