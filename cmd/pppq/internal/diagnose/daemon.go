package diagnose

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/cellular"
	"pppq/internal/escape"
	"pppq/pppd/control"
)

const borrowAdvice = "To probe the line itself, add --borrow, which ends any call and gives the port back afterwards."

// recentPeriods is how far back a running link's history bears on the verdict.
const recentPeriods = 12

// FromDaemon diagnoses a port from what the pppqd that holds it knows. It calls the
// link faulty exactly when status does.
func FromDaemon(s control.Status, now time.Time) Result {
	name := escape.ASCII(s.Interface)
	r := Result{Speed: s.Speed, Holder: &Holder{PID: &s.PID, Command: new("pppqd"), Interface: &name}}
	r.note("pppqd (process %d) runs %s on this port. These are its figures; nothing was sent.", s.PID, name)
	r.note("The phase is %s, and the quality is %s.", escape.ASCII(string(s.Phase)), escape.ASCII(string(s.Quality)))
	if s.Cause != nil {
		r.note("The last call ended with: %s", escape.ASCII(*s.Cause))
	}
	// A link is given a moment to agree on its addresses.
	const addressTime = 10 * time.Second
	noIP := s.Since != nil && s.Local == nil && s.Local6 == nil && s.Quality != control.QualityBad
	switch {
	case s.Phase != control.PhaseNetwork || noIP && daemonFault(s) != "":
		r.explainDown(s)
	case noIP && now.Sub(*s.Since) > addressTime:
		r.blame(Busy, NoAddress)
	default:
		r.explainUp(s)
	}
	return r
}

// daemonFault is the fault that ended the daemon's last call, if it is one of ours.
func daemonFault(s control.Status) Fault {
	for _, record := range slices.Backward(s.History) {
		switch {
		case record.Kind != control.KindDown:
		case faultNamed(record.Failure) != "":
			return faultNamed(record.Failure)
		case refusesCredentials(record.Text):
			return Credentials
		default:
			return ""
		}
	}
	return ""
}

func (r *Result) explainDown(s control.Status) {
	switch fault := daemonFault(s); {
	case s.Cause == nil:
		r.conclude(Busy, "pppqd holds the port, and has no link whose figures could tell more.", borrowAdvice)
	case strings.Contains(*s.Cause, "looped back"):
		r.conclude(Loopback, "pppqd hears its own frames.", "Look for a loopback plug, or a modem or a login prompt that echoes. "+borrowAdvice)
	case fault != "":
		r.blame(Busy, fault)
	default:
		cause, advice, _ := strings.Cut(escape.ASCII(*s.Cause), "; ")
		if advice != "" {
			advice = capital(advice) + ". "
		}
		r.conclude(Busy, "pppqd holds the port, and its link is down: "+cause+".", advice+borrowAdvice)
	}
}

// AddDaemon adds what the daemon that lent the port knew. A test of the line alone
// does not get as far as the cause of the daemon's failures.
func (r *Result) AddDaemon(s control.Status) {
	fault, isUp := daemonFault(s), s.Local != nil || s.Local6 != nil
	beyondLine := fault == Credentials || fault == NoAddress || fault == APN
	if isUp || !beyondLine || s.Cause == nil || r.Fault != nil || r.Verdict != OK && r.Verdict != ModemCommands && r.Verdict != Silent {
		return
	}
	r.note("%s But pppqd's last call ended with: %s", r.Summary, escape.ASCII(*s.Cause))
	if r.Verdict == OK {
		r.Verdict = NoLink
	}
	r.blame(r.Verdict, fault)
}

// overdueProbes is how many in a row must go unanswered to show an outage, as in status.
const overdueProbes = 2

func (r *Result) explainUp(s control.Status) {
	r.noteDirection("Inbound", s.In)
	r.noteDirection("Outbound", s.Out)
	overdue := func(name string, rt *control.RoundTrip) bool {
		if rt == nil || rt.Sent+int64(rt.Overdue) == 0 {
			return false
		}
		r.note("%s: %d of %d lost, the last %d unanswered, round trip %s.", name, rt.Lost, rt.Sent, rt.Overdue, milliseconds(rt.Delay))
		return rt.Overdue >= overdueProbes
	}
	// Some peers never answer an echo.
	echoesOverdue := overdue("Echoes", s.RoundTrip) && s.RoundTrip.MinDelay != nil
	pingsOverdue := overdue("Pings", s.Ping)
	fault, spoilt := recent(s.History, s.Quality == control.QualityBad)
	fault = cmp.Or(s.Fault, fault)
	if s.FaultText != nil {
		r.note("Quality is bad: %s.", escape.ASCII(*s.FaultText))
	}
	details := fmt.Sprintf("\"pppq status %s\" has the details.", escape.ASCII(s.Interface))
	is := func(direction, kind string) bool {
		return fault != nil && (direction == "" || fault.Direction == direction) && (kind == "" || fault.Kind == kind)
	}
	switch {
	case s.Quality == control.QualityGood && !echoesOverdue && !pingsOverdue && (fault != nil || spoilt >= noiseEvents):
		r.note("Recent periods lost or damaged %s.", figure.Plural(spoilt, "frame"))
		r.conclude(OK, "The link is up and judged good, but not without loss.", "Watch whether it grows. "+details)
	case is("host", ""):
		r.conclude(NoLink, "The line works, but this machine's interface cannot carry IP.", "Find what takes the interface down, or removes its address. "+details)
	case is("", "unregistered"):
		r.explainLostNetwork(s.Modem)
	case is("", "overflow"), is("", "congestion"):
		r.blame(Noisy, FlowControl)
	case is("out", "silence"):
		r.conclude(OneWay, "We hear the peer, but it does not hear us.",
			"Check the wire from this end's transmit pin to the far end's receive pin. "+borrowAdvice)
	case is("beyond", "") || pingsOverdue && !echoesOverdue && fault == nil:
		r.blame(NoLink, NoRoute)
	case is("", "silence") || echoesOverdue:
		r.conclude(Silent, "The peer has stopped answering.", "Check the cable, and the far end's power. "+borrowAdvice)
	case s.Quality == control.QualityBad || fault != nil || spoilt >= noiseEvents:
		r.note("Recent periods lost or damaged %s.", figure.Plural(spoilt, "frame"))
		r.BitErrorRate = s.BitErrorRate
		if s.BitErrorRate != nil {
			r.note("That is a bit error rate of about %.0e, if errors are independent.", *s.BitErrorRate)
		}
		r.conclude(Noisy, "The line damages or loses frames.", noiseAdvice+" "+borrowAdvice)
	default:
		r.conclude(OK, "The link is up, and its figures show no fault.", "Nothing to do. "+details)
	}
}

func (r *Result) explainLostNetwork(m *control.Modem) {
	switch {
	case m != nil && figure.OrDash(m.Registration) == string(cellular.Refused):
		r.blame(NoLink, RegistrationDenied)
	case m != nil && m.SignalDBm == nil && m.RSRPDBm == nil:
		r.blame(NoLink, NoSignal)
	default:
		r.conclude(NoLink, "The call is up, but the modem has lost its network.", "Check the antenna and the coverage.")
	}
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
// frames that its latest periods lost or damaged. A bad link stays bad for a while
// after it mends, so for that the latest fault is sought further back.
func recent(history []control.Record, bad bool) (fault *control.Fault, spoilt int64) {
	periods := 0
	for _, record := range slices.Backward(history) {
		p := record.Period
		if record.Kind == control.KindUp || periods == recentPeriods {
			break
		}
		if record.Kind != control.KindPeriod || p == nil || p.Outcome == control.OutcomeNoEvidence {
			continue
		}
		periods++
		if periods == 1 || bad && fault == nil {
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
