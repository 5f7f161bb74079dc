package diagnose

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/at"
	"pppq/internal/cellular"
	"pppq/internal/cmux"
)

const (
	weakSignal = -100 // dBm
	// questionTime is the wait for a command that only reads.
	questionTime = 2 * time.Second
)

// examineModem asks only questions that change nothing.
func (s *session) examineModem() {
	s.step("Asking the modem about itself")
	s.await(staleTime, never) // or a late OK would pass for the first answer
	s.note("A modem said %s.", quote(s.heard.words()))
	ctx, cancel := context.WithDeadline(s.ctx, s.end)
	defer cancel()
	channel := &at.Channel{Line: s.line, Trace: func(sent bool, line string) {
		if !sent {
			s.heard.add([]byte("\r\n" + line + "\r\n"))
		}
	}}
	// A question that gets no answer leaves its figure unknown.
	identity, _ := channel.Do(ctx, "ATI", questionTime)
	radio, _ := channel.Do(ctx, "AT+CFUN?", questionTime)
	reading, _ := (&cellular.Modem{Commands: channel}).Read(ctx)

	s.Modem = &Modem{Identity: figure.Known(strings.Join(identity.Lines, " "))}
	if s.Modem.Identity != nil {
		s.note("Identity: %s.", *s.Modem.Identity)
	}
	s.noteReading(reading)
	level := radio.Last("+CFUN").Text(0)
	radioOff := level != "" && level != "1"
	if radioOff {
		s.note("The radio is off: +CFUN: %s.", level)
	}
	if !s.explainReboots() {
		s.explainModem(reading, radioOff)
	}
}

func (r *Result) noteReading(reading cellular.Reading) {
	m := r.Modem
	m.SIM, m.Registration, m.Operator = figure.Known(reading.SIM), figure.Known(string(reading.Registration)), figure.Known(reading.Operator)
	m.Signal = reading.RSSI
	for _, fact := range []struct {
		name  string
		value *string
	}{{"SIM", m.SIM}, {"Operator", m.Operator}} {
		if fact.value != nil {
			r.note("%s: %s.", fact.name, *fact.value)
		}
	}
	if m.Registration != nil {
		r.note("Registration: %s (%s).", *m.Registration, reading.RegistrationLine)
	}
	switch {
	case reading.RSSI != nil:
		r.note("Signal: %d dBm.", *reading.RSSI)
	case reading.RSRP != nil:
		r.note("Signal: RSRP %d dBm.", *reading.RSRP)
	case m.Registration != nil:
		r.note("Signal: none, or not known.")
	}
}

func (r *Result) explainModem(m cellular.Reading, radioOff bool) {
	const (
		waiting = "A modem is waiting for commands, and has no call up."
		dial    = "Diagnose with --apn NAME to test a whole call. pppqd dials with the option apn NAME, or with a connect script."
	)
	sim := strings.ToLower(m.SIM)
	switch {
	case strings.Contains(sim, "puk") && !strings.Contains(sim, "puk2"):
		r.blame(ModemCommands, SIMBlocked)
	case strings.Contains(sim, "pin") && !strings.Contains(sim, "pin2"):
		r.blame(ModemCommands, SIMLocked)
	case radioOff: // which may also turn the SIM off
		r.blame(ModemCommands, RadioOff)
	case strings.Contains(sim, "busy"):
		r.conclude(ModemCommands, "The modem's SIM is still starting.", "Give it a few seconds, and diagnose again.")
	case strings.Contains(sim, "sim") && !strings.HasSuffix(sim, "2") || strings.Contains(sim, "not"):
		r.blame(ModemCommands, NoSIM)
	case m.SIM == "" && m.Registration.Lost(): // a module gives no number for its error until it is told to
		r.note("The modem refused the question about its SIM.")
		r.blame(ModemCommands, NoSIM)
	case m.Registration == cellular.Refused:
		r.blame(ModemCommands, RegistrationDenied)
	case m.Registration.Lost() && m.RSSI == nil && m.RSRP == nil:
		r.blame(ModemCommands, NoSignal)
	case m.Registration.Lost():
		r.conclude(ModemCommands, "The modem hears a network, but is not registered.",
			"Give it a minute, and diagnose again. If it stays so, check the antenna, and the bands and operators that it may use.")
	case m.RSSI != nil && *m.RSSI < weakSignal:
		r.conclude(ModemCommands, waiting, "The signal is weak: check the antenna, or move it. "+dial)
	case m.SIM == "" && m.Registration == "":
		r.conclude(ModemCommands, waiting,
			`PPP starts only once a connect script has dialled, such as: connect "chat '' AT OK ATDnumber CONNECT". If this is a cellular modem, check its SIM.`)
	case m.Registration == "":
		r.conclude(ModemCommands, waiting, "It does not tell whether it is registered. "+dial)
	default:
		r.conclude(ModemCommands, waiting, "The modem is ready. "+dial)
	}
}

// powerWarning is what modules print when their supply sags.
var powerWarning = regexp.MustCompile(`(?i)under-?voltage[ -~]*|[A-Z-]* ?POWER(ED)? DOWN`)

// boots counts how often a module has said that it starts.
func (h *heard) boots() (most int) {
	counts := map[string]int{}
	for line := range strings.FieldsFuncSeq(string(h.last), func(c rune) bool { return c == '\r' || c == '\n' || c == 0 }) {
		if cellular.IsBootLine(line) && !strings.HasPrefix(line, "+CFUN") { // which also answers our question
			counts[line]++
			most = max(most, counts[line])
		}
	}
	return most
}

// explainReboots waits for a second start, if it has heard one: any module starts once.
func (s *session) explainReboots() bool {
	rebooting := func() bool {
		return s.heard.boots() >= 2 || s.heard.boots() == 1 && powerWarning.Match(s.heard.last) || len(powerWarning.FindAll(s.heard.last, 2)) == 2
	}
	if s.heard.boots() == 0 && !powerWarning.Match(s.heard.last) {
		return false
	}
	s.step("Waiting to see whether the modem starts again")
	if !s.await(time.Until(s.by(byControls)), rebooting) {
		s.note("The modem said once that it was starting or stopping.")
		return false
	}
	s.note("It said %s.", quote(s.heard.words()))
	s.blame(ModemCommands, ModemRebooting)
	return true
}

// multiplexed reports whether the line carries the frames of 3GPP TS 27.010. Such a
// modem ignores all else, so it is asked to open the control channel, which is
// open already, and to echo a test command (§5.4.6.3.4).
func (s *session) multiplexed() bool {
	const testCommand, oneOctet = 0x23, 0x03
	questions := []cmux.Frame{{Kind: cmux.SABM}, {Kind: cmux.UIH, Info: []byte{testCommand, oneOctet, '?'}}}
	frames := func() (n int) {
		var d cmux.Decoder
		d.Feed(s.heard.last)
		for more := true; more; more = d.Waiting() {
			for f, ok := d.Next(); ok; f, ok = d.Next() {
				if !slices.ContainsFunc(questions, func(q cmux.Frame) bool { return q.Kind == f.Kind && slices.Equal(q.Info, f.Info) }) {
					n++
				}
			}
			d.GiveUp()
		}
		return n
	}
	for _, q := range questions {
		s.send(q.Append(nil))
	}
	if !s.await(replyTime, func() bool { return frames() > 0 }) {
		return false
	}
	s.note("%s of a 27.010 multiplexer came, and nothing answered AT.", figure.Plural(frames(), "frame"))
	s.blame(ModemCommands, Multiplexed)
	return true
}
