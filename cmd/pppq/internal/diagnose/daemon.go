package diagnose

import (
	"fmt"
	"slices"
	"strings"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
	"pppq/pppd/control"
)

const borrowAdvice = "To probe the line itself, add --borrow, which ends any call and gives the port back afterwards."

// recentPeriods is how far back a running link's history bears on the verdict.
const recentPeriods = 12

// FromDaemon diagnoses a port from the figures of the pppqd that holds it.
func FromDaemon(s control.Status) Result {
	name := escape.ASCII(s.Interface)
	r := Result{Speed: s.Speed, Holder: &Holder{PID: &s.PID, Command: new("pppqd"), Interface: &name}}
	r.note("pppqd (process %d) runs %s on this port. These are its figures; nothing was sent.", s.PID, name)
	r.note("The phase is %s, and the quality is %s.", escape.ASCII(string(s.Phase)), escape.ASCII(string(s.Quality)))
	if s.Cause != nil {
		r.note("The last call ended with: %s", escape.ASCII(*s.Cause))
	}
	if s.Phase != control.PhaseNetwork && s.Phase != control.PhaseAuthenticate {
		if s.Cause != nil && strings.Contains(*s.Cause, "looped back") {
			r.conclude(Loopback, "pppqd hears its own frames.", "Look for a loopback plug, or a modem or a login prompt that echoes. "+borrowAdvice)
		} else {
			r.conclude(Busy, "pppqd holds the port, and has no link whose figures could tell more.", borrowAdvice)
		}
		return r
	}

	r.noteDirection("Inbound", s.In)
	r.noteDirection("Outbound", s.Out)
	if rt := s.RoundTrip; rt != nil && rt.Sent > 0 {
		r.note("Echoes: %d of %d lost, round trip %s.", rt.Lost, rt.Sent, milliseconds(rt.Delay))
	}
	fault, spoilt := recent(s.History)
	switch bad := s.Quality == control.QualityBad; {
	case fault != nil && fault.Direction == "beyond":
		r.conclude(OK, "The serial line works, but the lqm-ping host beyond it does not answer well.",
			"Check the modem's signal and the network behind the peer.")
	case fault != nil && fault.Kind == "silence" && fault.Direction == "out":
		r.conclude(OneWay, "We hear the peer, but it does not hear us.",
			"Check the wire from this end's transmit pin to the far end's receive pin. "+borrowAdvice)
	case fault != nil && fault.Kind == "silence":
		r.conclude(Silent, "The peer has stopped answering.", "Check the cable, and the far end's power. "+borrowAdvice)
	case bad || fault != nil || spoilt >= noiseEvents:
		r.note("Recent periods lost or damaged %s.", figure.Plural(spoilt, "frame"))
		if r.BitErrorRate = s.BitErrorRate; s.BitErrorRate != nil {
			r.note("That is a bit error rate of about %.0e, if errors are independent.", *s.BitErrorRate)
		}
		r.conclude(Noisy, "The line damages or loses frames.", noiseAdvice+" "+borrowAdvice)
	default:
		r.conclude(OK, "The link is up, and its figures show no fault.", fmt.Sprintf("Nothing to do. \"pppq status %s\" has the details.", name))
	}
	return r
}

func (r *Result) noteDirection(name string, d control.Direction) {
	var facts []string
	if d.PacketsLost != nil && d.PacketsSent != nil {
		facts = append(facts, fmt.Sprintf("%d of %d packets lost", *d.PacketsLost, *d.PacketsSent))
	}
	if d.Errors != nil {
		facts = append(facts, figure.Plural(*d.Errors, "damaged frame"))
	}
	if len(facts) > 0 {
		r.note("%s, since the link came up: %s.", name, strings.Join(facts, ", "))
	}
}

// recent returns the fault of this call's last period with evidence, and the
// frames that its latest periods lost or damaged.
func recent(history []control.Record) (fault *control.Fault, spoilt int64) {
	periods := 0
	for _, record := range slices.Backward(history) {
		p := record.Period
		if record.Kind == control.KindUp || periods == recentPeriods {
			break
		}
		if record.Kind != control.KindPeriod || p == nil || p.Outcome == control.OutcomeNoEvidence {
			continue
		}
		if periods++; periods == 1 {
			fault = p.Fault
		}
		// The counts overlap, so take the largest.
		var lost, damaged, echoes int64
		for _, d := range []control.Direction{p.In, p.Out} {
			if d.PacketsLost != nil && !d.Inconsistent {
				lost += *d.PacketsLost
			}
			if d.Errors != nil {
				damaged += int64(*d.Errors)
			}
		}
		if p.RoundTrip != nil {
			echoes = p.RoundTrip.Lost
		}
		spoilt += max(lost, damaged, echoes)
	}
	return fault, spoilt
}
