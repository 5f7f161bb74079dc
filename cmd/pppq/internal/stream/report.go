// Package stream runs test streams for the toolbox, and turns streams and their
// records into reports.
package stream

import (
	"net/netip"
	"time"

	"pppq/cmd/pppq/internal/record"
	"pppq/lqm/ippm"
	"pppq/lqm/stamp"
)

// Report is the outcome of a stream or a record. Its JSON keys are a contract.
type Report struct {
	// Verdict and Summary are nil for a record of one direction.
	Verdict *Verdict `json:"verdict"`
	Summary *string  `json:"summary"`
	// With ICMP there is only the RoundTrip.
	Forward *Result `json:"forward,omitempty"`
	// These are nil for a record of one direction.
	Reverse   *Result      `json:"reverse"`
	RoundTrip *Result      `json:"round_trip"`
	Basis     *stamp.Basis `json:"basis"`

	Session *uint16 `json:"session"`
	// Link is nil unless the first link is pppqd's.
	Link *record.Link `json:"link"`
	// Notes say in words where the packets went, and what limits the figures.
	Notes []string `json:"notes"`

	mayBeStateless bool // each reply has the number of its packet
}

// Result is the metrics of one direction, with the conditions that RFC 2680 §2.8
// says must go with them.
type Result struct {
	// Received and Lost are nil if the fate of any packet is Undetermined.
	Received    *int64 `json:"received"`
	Lost        *int64 `json:"lost"`
	LostAtLeast int64  `json:"lost_at_least"`
	Conditions
	ippm.Result
}

func newResult(metrics ippm.Result, c Conditions) *Result {
	r := &Result{Result: metrics, Conditions: c, LostAtLeast: metrics.Lost}
	if r.Undetermined == 0 {
		r.Received, r.Lost = &r.Result.Received, &r.Result.Lost
	}
	return r
}

// Conditions are those of a measurement. What a record does not say is nil.
type Conditions struct {
	TypeP     TypeP      `json:"type_p"`
	Schedule  Schedule   `json:"schedule"`
	Start     *time.Time `json:"start"`
	End       *time.Time `json:"end"`
	Duration  *float64   `json:"duration"`
	Threshold *float64   `json:"threshold"`
	// ThresholdOn is "one-way", "round-trip" or "late-time".
	ThresholdOn *string  `json:"threshold_on"`
	Order       string   `json:"order"`
	Clock       Clock    `json:"clock"`
	FirstLink   *string  `json:"first_link"`
	OwnDrops    OwnDrops `json:"own_drops"`
}

// TypeP is what the packets looked like (RFC 2330 §13).
type TypeP struct {
	Protocol    *string         `json:"protocol"`
	Source      *netip.AddrPort `json:"source"`
	Destination *netip.AddrPort `json:"destination"`
	// Size is the payload, or nil if it varied.
	Size          *int   `json:"size"`
	DSCP          *int64 `json:"dscp"`
	Authenticated *bool  `json:"authenticated"`
}

// Schedule is when the packets were sent.
type Schedule struct {
	// Kind is "poisson", "periodic", or "replies" for those that a reflector sent.
	Kind  *string            `json:"kind"`
	Rate  *float64           `json:"rate"`
	Lag   *float64           `json:"lag"`
	Check *ippm.PoissonCheck `json:"anderson_darling"`
}

// Clock is how well the two ends agreed on the time.
type Clock struct {
	Synchronised *bool `json:"synchronised"`
	// Error is the sum of what synchronised ends claim.
	Error       *float64 `json:"error"`
	Offset      *float64 `json:"offset"`
	OffsetError *float64 `json:"offset_error"`
	Stepped     *bool    `json:"stepped"`
}

// OwnDrops counts what the instrument itself let fall.
type OwnDrops struct {
	Unsent          *int64 `json:"unsent"`
	Pending         *int64 `json:"pending"`
	Invalid         *int64 `json:"invalid"`
	SenderSocket    *int64 `json:"sender_socket"`
	ReflectorSocket *int64 `json:"reflector_socket"`
}

func seconds(d time.Duration) *float64 {
	if d == ippm.NoTime {
		return nil
	}
	return new(float64(d) / float64(time.Second))
}

// span sets the start and end, which count from an origin that may be unknown.
func (c *Conditions) span(origin time.Time, from, to time.Duration) {
	c.Duration = seconds(to - from)
	if !origin.IsZero() {
		c.Start, c.End = new(origin.Add(from).UTC()), new(origin.Add(to).UTC())
	}
}

func udp(address netip.AddrPort) *string {
	switch {
	case address.Addr().Is4():
		return new("UDP/IPv4")
	case address.Addr().Is6():
		return new("UDP/IPv6")
	}
	return nil
}
