package ptyline

import (
	"fmt"
	"io"
	"strings"

	"pppq/testbench/line"
)

// Truth is what a line did. Its JSON keys are a contract.
type Truth struct {
	A        string  `json:"a"`
	B        string  `json:"b"`
	Seed     uint64  `json:"seed"`
	Duration float64 `json:"duration"`
	AtoB     Account `json:"a_to_b"`
	BtoA     Account `json:"b_to_a"`
}

// Account is a [line.Account], and what the pty at its end had no room for.
type Account struct {
	FramesSent    int64    `json:"frames_sent"`
	FramesArrived int64    `json:"frames_arrived"`
	FramesLost    int64    `json:"frames_lost"`
	LossRatio     *float64 `json:"loss_ratio"`
	OctetsSent    int64    `json:"octets_sent"`
	OctetsArrived int64    `json:"octets_arrived"`
	OctetsLost    int64    `json:"octets_lost"`
	BytesSent     int64    `json:"bytes_sent"`
	BitErrors     int64    `json:"bit_errors"`
	BytesDropped  int64    `json:"bytes_dropped"`
	BytesInserted int64    `json:"bytes_inserted"`
	FramesDropped int64    `json:"frames_dropped"`
	FramesStruck  int64    `json:"frames_struck"`
	BytesCut      int64    `json:"bytes_cut"`
	BytesOverrun  int64    `json:"bytes_overrun"`

	BytesOverflowed int64 `json:"bytes_overflowed"`
	PacketsDropped  int64 `json:"packets_dropped"`
	BytesCollided   int64 `json:"bytes_collided"`
}

func (s *session) truth() Truth {
	return Truth{
		A: s.Names[0], B: s.Names[1], Seed: s.Seed,
		Duration: float64(s.console.Elapsed().Milliseconds()) / 1000,
		AtoB:     s.pair.account(line.AtoB),
		BtoA:     s.pair.account(line.BtoA),
	}
}

func (p *Pair) account(d line.Direction) Account {
	a, struck := p.Line.Account(d), p.faults[d].Account()
	// Rules act in front of the line, which never sees the frames that they destroy.
	destroyed := struck.Dropped + struck.Damaged
	a.FramesSent += destroyed
	a.FramesLost += destroyed
	a.OctetsSent += struck.OctetsLost
	a.OctetsLost += struck.OctetsLost
	account := Account{
		FramesSent: a.FramesSent, FramesArrived: a.FramesArrived, FramesLost: a.FramesLost,
		OctetsSent: a.OctetsSent, OctetsArrived: a.OctetsArrived, OctetsLost: a.OctetsLost,
		FramesStruck: destroyed + struck.Delayed + struck.Duplicated,
		BytesSent:    a.BytesSent, BitErrors: a.BitErrors,
		BytesDropped: a.BytesDropped, BytesInserted: a.BytesInserted,
		FramesDropped: a.FramesDropped, BytesCut: a.BytesCut, BytesOverrun: p.Overrun(d),
		BytesOverflowed: a.BytesOverflowed, PacketsDropped: a.PacketsDropped, BytesCollided: a.BytesCollided,
	}
	if due := a.FramesArrived + a.FramesLost; due > 0 {
		account.LossRatio = new(float64(a.FramesLost) / float64(due))
	}
	return account
}

// WriteTable writes the truth for people. It leaves out faults that never struck.
func (t Truth) WriteTable(w io.Writer) error {
	var table strings.Builder
	row := func(label, ab, ba string) { fmt.Fprintf(&table, "%-24s %13s %13s\n", label, ab, ba) }
	count := func(label string, ab, ba int64) { row(label, fmt.Sprint(ab), fmt.Sprint(ba)) }
	fault := func(label string, ab, ba int64) {
		if ab != 0 || ba != 0 {
			count(label, ab, ba)
		}
	}
	ab, ba := t.AtoB, t.BtoA
	row(fmt.Sprintf("After %.1f s", t.Duration), line.AtoB.String(), line.BtoA.String())
	count("frames sent", ab.FramesSent, ba.FramesSent)
	count("frames arrived", ab.FramesArrived, ba.FramesArrived)
	count("frames lost", ab.FramesLost, ba.FramesLost)
	row("frame loss", percent(ab.LossRatio), percent(ba.LossRatio))
	count("octets sent in frames", ab.OctetsSent, ba.OctetsSent)
	count("octets lost in frames", ab.OctetsLost, ba.OctetsLost)
	count("bytes on the wire", ab.BytesSent, ba.BytesSent)
	fault("frames struck by a rule", ab.FramesStruck, ba.FramesStruck)
	fault("bits inverted", ab.BitErrors, ba.BitErrors)
	fault("bytes dropped", ab.BytesDropped, ba.BytesDropped)
	fault("bytes inserted", ab.BytesInserted, ba.BytesInserted)
	fault("frames dropped", ab.FramesDropped, ba.FramesDropped)
	fault("radio packets dropped", ab.PacketsDropped, ba.PacketsDropped)
	fault("bytes that overflowed", ab.BytesOverflowed, ba.BytesOverflowed)
	fault("bytes that collided", ab.BytesCollided, ba.BytesCollided)
	fault("bytes sent while cut", ab.BytesCut, ba.BytesCut)
	fault("bytes that nobody read", ab.BytesOverrun, ba.BytesOverrun)
	_, err := io.WriteString(w, table.String())
	return err
}

func percent(ratio *float64) string {
	if ratio == nil {
		return "-"
	}
	return fmt.Sprintf("%.2f%%", 100**ratio)
}
