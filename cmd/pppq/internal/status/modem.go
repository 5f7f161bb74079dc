package status

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/pppd/control"
)

// staleReading is the age from which a reading is marked: it has missed two turns.
const staleReading = 30 * time.Second

func (p *page) modem(s control.Status) {
	if m := s.Modem; m != nil {
		p.row("Modem", figure.Network(m))
		signal := figure.Signal(m)
		if m.Age != nil && *m.Age >= staleReading.Seconds() && signal != figure.Dash {
			signal += " (" + figure.Duration(time.Duration(*m.Age)*time.Second) + " ago)"
		}
		p.row("Signal", signal)
		if isLastCause := s.Phase != control.PhaseNetwork && figure.OrDash(m.Error) == figure.OrDash(s.Cause); m.Error != nil && !isLastCause {
			p.row("Modem error", *m.Error)
		}
	}
	p.tally("Failures", s.FailedCalls)
	p.tally("Remedies", s.RecoverySteps)
}

func (p *page) tally(label string, counts map[string]uint64) {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(counts[name], " ", name))
	}
	if parts != nil {
		p.row(label, strings.Join(parts, ", "))
	}
}
