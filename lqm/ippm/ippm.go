// Package ippm computes the IETF's one-way metrics of a stream of test packets:
//
//   - loss (RFC 2680, as corrected by RFC 7680) and its pattern (RFC 3357);
//   - delay (RFC 7679) and its variation (RFC 3393);
//   - reordering (RFC 4737), and the figures of draft-ietf-ippm-reordering-00
//     where they differ.
//
// It also makes Poisson and periodic schedules, and checks real send times
// against the former (RFC 2330). It does no I/O and reads no clock.
//
// A loss of 1 means lost; RFC 2680 §2.7 has it inverted. A packet that is copied
// or reordered is received, and one beyond the threshold is lost, not reordered.
// Copies are counted and then removed, before every metric.
//
// # RFC 4737 and its draft
//
//   - Ratio. RFC 4737: over packets received. The draft: over packets sent.
//
//   - Degree of n-reordering. RFC 4737: over packets received. The draft: over packets sent, less
//     n.
//
//   - Byte offset. RFC 4737: earlier arrivals that were sent later. The draft: all from the
//     discontinuity through the late packet. Its formula is not usable; this gives the 500 in its
//     §7.
//
//   - Extent is the draft's Position Offset. It can exceed max_n, though the draft's §7 equates
//     them.
//
//   - With byte numbers, the next expected is the number plus the size. The draft adds 1 more,
//     which would call every second packet reordered.
//
//   - Gaps lie between all reordering discontinuities in order of arrival, whenever each was
//     recognised.
package ippm

import (
	"fmt"
	"math"
	"time"
)

// NoTime stands for a time that is unknown, or that never came.
const NoTime time.Duration = math.MinInt64

// Packet is one arrival, or one packet that is known to be lost. Its times
// count from any one origin, each by the clock of its own end.
type Packet struct {
	// Seq is the sender's number. Numbers that fit in 32 bits may roll over.
	Seq int64
	// Sent may be NoTime for a lost packet. Received is NoTime for just those.
	Sent, Received time.Duration
	// Size is the payload in octets.
	Size int
}

// Order says what gives packets their sending order (RFC 4737 §3.2).
type Order int

// The orders.
const (
	ByMessage Order = iota // Seq counts packets
	ByByte                 // Seq is the number of the packet's first octet
	ByTime                 // Sent decides, and Seq breaks ties
)

// Config holds the parameters of an analysis.
type Config struct {
	Order Order
	// Threshold is RFC 7680's Tmax: a packet that takes longer is lost. With 0
	// there is none, and so no bound on an Analyzer's memory.
	Threshold time.Duration
	// Unsynchronised says that Received - Sent is not the true delay. A packet
	// is then late only if it comes more than Threshold after a later one.
	Unsynchronised bool
	// GapsAreLost makes each skipped message number a lost packet, for a
	// receiver that sees only arrivals. Otherwise it was not sent.
	GapsAreLost bool
	// OnSingleton, if set, sees each packet that was added once its fate is
	// settled, in sending order.
	OnSingleton func(Singleton)
}

// Singleton is the fate of one packet: Sent and Lost are the pair <T, L> of
// RFC 2680 §3.3.
type Singleton struct {
	Seq  int64
	Sent time.Duration
	Lost bool
	// Delay is NoTime for a lost packet. IPDV is Delay less that of the packet
	// sent just before (RFC 3393 §2.4), and NoTime unless both arrived.
	Delay, IPDV time.Duration
}

// ConflictError reports two packets that share a number but cannot be copies:
// they were sent at different times, or one is lost and the other arrived.
type ConflictError struct{ Seq int64 }

func (e *ConflictError) Error() string {
	return fmt.Sprintf("ippm: two different packets have the number %d", e.Seq)
}
