// Package lqm is PPP Link Quality Monitoring: the reports, counters, timers
// and loss calculations of RFC 1333, and a K-of-N policy to act on them.
// RFC 1989 replaced RFC 1333 with only editorial changes, so each section
// number holds for both.
//
// The package does no I/O and never reads the clock. Its caller counts frames
// as they cross the line, and carries the reports.
package lqm

import (
	"encoding/binary"
	"fmt"
)

// ReportLen is the length of a Link-Quality-Report.
const ReportLen = 48

// OutCounters are the counters that Tx keeps (RFC 1333 §2.4).
type OutCounters struct {
	LQRs, Packets, Octets uint32
}

// InCounters are the counters that Rx keeps (RFC 1333 §2.4). Octets is
// InGoodOctets.
type InCounters struct {
	LQRs, Packets, Discards, Errors, Octets uint32
}

// Report is a Link-Quality-Report (RFC 1333 §2.6). The fields are named from
// the viewpoint of the end that receives it.
type Report struct {
	Magic uint32
	// LastOut repeats PeerOut from the last report that reached the sender.
	LastOut OutCounters
	// PeerIn is what the sender had received when that report arrived.
	PeerIn InCounters
	// PeerOut is what the sender has sent, this report included.
	PeerOut OutCounters
}

// fields lists the report in wire order.
func (r *Report) fields() [ReportLen / 4]*uint32 {
	return [...]*uint32{
		&r.Magic,
		&r.LastOut.LQRs, &r.LastOut.Packets, &r.LastOut.Octets,
		&r.PeerIn.LQRs, &r.PeerIn.Packets, &r.PeerIn.Discards, &r.PeerIn.Errors, &r.PeerIn.Octets,
		&r.PeerOut.LQRs, &r.PeerOut.Packets, &r.PeerOut.Octets,
	}
}

// ParseReport reads a report from a frame's Information field, ignoring any
// padding.
func ParseReport(info []byte) (Report, error) {
	var r Report
	if len(info) < ReportLen {
		return r, fmt.Errorf("lqm: report is %d octets, want at least %d", len(info), ReportLen)
	}
	for i, f := range r.fields() {
		*f = binary.BigEndian.Uint32(info[4*i:])
	}
	return r, nil
}

// Append appends the report to b. It never pads: FreeBSD's ppp refuses any
// other length.
func (r Report) Append(b []byte) []byte {
	for _, f := range r.fields() {
		b = binary.BigEndian.AppendUint32(b, *f)
	}
	return b
}
