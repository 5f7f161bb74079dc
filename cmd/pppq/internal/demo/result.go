package demo

import (
	"errors"
	"io"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
	"pppq/testbench/line"
)

// Result is what the demo showed. Its JSON keys are a contract, and its times
// are seconds from the start.
type Result struct {
	// Exact means that both ends measured just the loss that the line injected.
	Exact bool `json:"exact"`
	AtoB  Loss `json:"a_to_b"`
	BtoA  Loss `json:"b_to_a"`

	FailedAt float64 `json:"line_failed_at"`
	MendedAt float64 `json:"line_mended_at"`
	// Verdicts are A's.
	Verdicts []Verdict `json:"verdicts"`
	Action   string    `json:"action"`
	// TCPOctets went from A to B and came back unchanged.
	TCPOctets int64 `json:"tcp_octets"`
	// Stream crossed the link while the line was only a little lossy.
	Stream Stream `json:"stream"`
	Probe  Probe  `json:"ptp"`
	Repair Repair `json:"repair"`

	Duration float64 `json:"duration"`
	Seed     uint64  `json:"seed"`
	Baud     int     `json:"baud"`
	Period   float64 `json:"period"`
}

// Verdict is a change of quality.
type Verdict struct {
	At      float64         `json:"at"`
	Quality control.Quality `json:"quality"`
	Text    string          `json:"text"`
}

// Loss is what one direction lost.
type Loss struct {
	Packets Comparison `json:"packets_lost"`
	Octets  Comparison `json:"octets_lost"`
}

// Comparison is one figure by the line's own account, and as each end worked it
// out from Link-Quality-Reports.
type Comparison struct {
	Injected int64  `json:"injected"`
	AtA      *int64 `json:"measured_at_a"`
	AtB      *int64 `json:"measured_at_b"`
}

func compareLoss(truth line.Account, atA, atB control.Direction) Loss {
	return Loss{
		Packets: Comparison{truth.FramesLost, atA.PacketsLost, atB.PacketsLost},
		Octets:  Comparison{truth.OctetsLost, atA.OctetsLost, atB.OctetsLost},
	}
}

func (l Loss) exact() bool { return l.Packets.exact() && l.Octets.exact() }

func (c Comparison) exact() bool {
	return c.AtA != nil && c.AtB != nil && *c.AtA == c.Injected && *c.AtB == c.Injected
}

// Err is nil only if the measurements were exact.
func (r Result) Err() error {
	if r.Exact {
		return nil
	}
	return errors.New("the measured loss differs from the line's own account; this is a bug in pppq, so please report it with this output")
}

// Print writes the result for people.
func (r Result) Print(w io.Writer) {
	s := newScreen(w)
	s.print(bold, "%-20s %10s %15s %15s", "On the first line", "injected", "measured at A", "measured at B")
	row := func(label string, c Comparison) {
		verdict := s.paint(green, "exact")
		if !c.exact() {
			verdict = s.paint(red, "DIFFERS")
		}
		s.print(plain, "%-20s %10d %15s %15s   %s", label, c.Injected, figure.OrDash(c.AtA), figure.OrDash(c.AtB), verdict)
	}
	row("A→B  packets lost", r.AtoB.Packets)
	row("     octets lost", r.AtoB.Octets)
	row("B→A  packets lost", r.BtoA.Packets)
	row("     octets lost", r.BtoA.Octets)
	if r.Exact {
		s.print(plain, "\n%s", s.paint(green, "From the reports alone, both ends found every packet and octet that was lost."))
		s.print(plain, "TCP carried %d kB each way, unchanged.", r.TCPOctets/1000)
	}
}
