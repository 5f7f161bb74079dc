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
// Section numbers refer to the draft.
//
// # The feedback message
//
// The draft leaves it to applications how a sender learns what its probe collected. A probe grows
// on its way, so to return it unasked would amplify a forged source. Our sender therefore sends a
// UDP request with each probe, padded to the size of the reply. The receiver pairs the two by
// source address and the probe's Destination Port, in either order, and keeps them for 30 s. Each
// probe has a fresh port, which its retries share.
//
//   - Octets 0–1. In a request: PT. In a reply: PT.
//   - Octet 2. In a request: 1. In a reply: 2.
//   - Octet 3. In a request: 0. In a reply: the probe's TTL on arrival.
//   - Octets 4–5. In a request: the probe's Destination Port. In a reply: the same.
//   - Octets 6–7. In a request: 0. In a reply: the probe's length, without its IP header.
//   - From octet 8. In a request: padding. In a reply: the probe without its IP header; or nothing if
//     the padding was shorter, and the sender asks again.
//
// Numbers are big-endian. A request for port 0 is answered at once, with length 0: it tells a
// missing receiver from a path that drops protocol 123. Port 12300 is our choice, and is not
// registered.
//
// A forged source gains nothing: an echo is as long as its probe, and a reply is never longer than
// its request. A probe does grow on its way, by at most 28 octets for each link. [Route] adds
// figures to a multicast probe but never echoes it, as that could draw an echo from every branch.
//
// # A measurement
//
// [Sender.Measure] sends a probe of content type 0 for the MTUs, then two of type 5, an interval
// apart, for speeds and counters. Only if a speed saturates at 2³²−1 bit/s does it send type 3. If
// a fast link's counter could wrap within the interval, it sends a third of type 5 early on, and
// judges that link over the shorter time.
//
// # How we read the draft
//
// We know of no other implementation, and found no text of the later revisions, -03 to -05. These
// readings are fixed by ptpoverppp/testdata/ptp.json, and have not been tried against anyone
// else's.
//
//   - Content types. The draft says there are three, and defines six (§4.2, §7). Here: all six, 0
//     to 5.
//   - Field widths. The draft gives none for ifMtu. Here: every number has 4 octets. DS Length is
//     half of one dataset, even if the packet has none yet.
//   - Unknown values. The draft is silent. Here: 0, which never wins a comparison. After a speed
//     requirement is met, one type 1 probe looks for such links.
//   - Router Alert in IPv6. The draft names RFC 2711, which has no value for PTP. Here: send 0. A
//     packet is PTP by its protocol alone, though Linux hands a router only those with the alert.
//   - TTL-Check. The draft gives no order. Here: expire the TTL first; the *gap* is TTL-Check minus
//     the TTL as received; process; decrement; copy the new TTL.
//   - The first link. The draft lets a sender fake a gap. Here: always: TTL 64, TTL-Check 65. The
//     initial TTL is fixed, as no field carries it.
//   - Appending. The draft implies the order and the count. Here: after any gap, one incoming
//     dataset if we have the figures; then the outgoing one; each adds 1 to Dataset Count.
//   - Holes. The draft counts plain routers as (initial TTL − TTL) − Count, which is −1 for a
//     perfect path. Here: count links: (initial TTL − TTL) + 1 − Count. With Compare: Count plus
//     the gap at the receiver.
//   - Compare after a gap. The draft says both to count the gap and to drop the packet. Here: never
//     drop, which departs from a "must": a dropped probe says nothing. Compare incoming, then
//     outgoing; add the links left out to Count, up to 255. Only a smaller value is a change.
//   - Echo. The draft writes "the forwarding interface's" address. Here: that of the interface by
//     which the probe would have left, with TTL 64. Only the router that made the change echoes,
//     and only between unicast addresses. Later routers leave an echo alone.
//   - No room, or malformed. The draft is silent. Here: forward it with the PTP part unchanged, so
//     that the hole shows. That covers datasets that would pass the MTU or a Count of 255 (all or
//     none are added), a bad checksum, type, DS Length or length, Compare with type 4 or 5, and
//     fragments.
//   - Checksum. The draft likens it to UDP's. Here: no pseudo-header, and 0 is not special.
//     Receivers discard a failure.
//   - Spare bandwidth. The draft subtracts traffic from the speed. Here: time is modulo one day and
//     octets modulo 2³², and the result is at least 0. Two probes pair only if their addresses
//     match. It is unknown if no time, over 12 hours, or 90% of the counter's wrap time has passed,
//     if traffic seems over four times the speed, as after a redial, or if the router's clock was
//     set: its time differs from the sender's by more than the round trips and 0.25 s.
package ptpoverppp
