package diagnose

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
)

// questions only read: V.250's identification, and the SIM, signal,
// registration and operator of 3GPP TS 27.007.
var questions = []string{"ATI", "AT+CPIN?", "AT+CSQ", "AT+CREG?", "AT+CGREG?", "AT+CEREG?", "AT+COPS?"}

var (
	finalResult  = regexp.MustCompile(`(^|[\r\n])(OK|ERROR|\+CM[ES] ERROR:[ -~]*|[04])\r`)
	simState     = regexp.MustCompile(`\+CPIN: *([^\r\n]+)`)
	simError     = regexp.MustCompile(`\+CME ERROR: *([^\r\n]+)`)
	signal       = regexp.MustCompile(`\+CSQ: *(\d+)`)
	registration = regexp.MustCompile(`\+C[GE]?REG: *\d+, *(\d+)`)
	operator     = regexp.MustCompile(`\+COPS: *\d+, *\d+, *"([^"\r\n]*)"`)
)

// States of registration, and of the SIM.
const (
	home          = "home"
	roaming       = "roaming"
	denied        = "denied"
	searching     = "searching"
	notRegistered = "not registered"
	simReady      = "READY"
)

const weakSignal = -100 // dBm

func (s *session) examineModem() {
	s.step("Asking the modem about itself")
	s.await(staleTime, never) // or a late OK would pass for the first answer
	s.note("A modem said %s.", quote(s.heard.words()))
	answers := map[string]string{}
	for _, q := range questions {
		if !s.before(s.end) {
			break
		}
		s.heard = heard{}
		s.send([]byte(q + "\r"))
		s.await(max(2*time.Second, s.options.Timeout/10), func() bool { return finalResult.Match(s.heard.last) })
		answers[q] = string(s.heard.last)
		s.await(20*time.Millisecond, never) // a modem may miss a command that follows at once
	}
	m := readModem(answers)
	s.Modem = &m
	for _, fact := range []struct {
		name  string
		value *string
	}{{"Identity", m.Identity}, {"SIM", m.SIM}, {"Registration", m.Registration}, {"Operator", m.Operator}} {
		if fact.value != nil {
			s.note("%s: %s.", fact.name, *fact.value)
		}
	}
	if m.Signal != nil {
		s.note("Signal: %d dBm.", *m.Signal)
	} else if signal.MatchString(answers["AT+CSQ"]) {
		s.note("Signal: none, or not known.")
	}
	s.conclude(ModemCommands, "A modem is waiting for commands, and has no call up.", m.advice())
}

func submatch(re *regexp.Regexp, text string) string {
	if m := re.FindStringSubmatch(text); m != nil {
		return escape.ASCII(strings.TrimSpace(m[1]))
	}
	return ""
}

func readModem(answers map[string]string) Modem {
	var all string // an answer may come late, among those to the next question
	for _, q := range questions {
		all += answers[q]
	}
	identity := strings.Fields(finalResult.ReplaceAllString(strings.Replace(answers["ATI"], "ATI", "", 1), " "))
	m := Modem{
		Identity: figure.Known(escape.ASCII(strings.Join(identity, " "))),
		SIM:      figure.Known(submatch(simState, all)),
		Operator: figure.Known(submatch(operator, all)),
	}
	if problem := submatch(simError, answers["AT+CPIN?"]); m.SIM == nil && problem != "" {
		if words, ok := map[string]string{"10": "SIM not inserted", "13": "SIM failure", "14": "SIM busy", "15": "SIM wrong"}[problem]; ok {
			problem = words
		}
		m.SIM = &problem
	}
	if rssi, err := strconv.Atoi(submatch(signal, all)); err == nil && rssi <= 31 { // 99 is unknown
		m.Signal = new(-113 + 2*rssi)
	}
	// Any one kind of service will do: an LTE modem may have no circuit service.
	var states []string
	for _, match := range registration.FindAllStringSubmatch(all, -1) {
		states = append(states, map[string]string{"0": notRegistered, "1": home, "2": searching, "3": denied, "5": roaming}[match[1]])
	}
	for _, state := range []string{home, roaming, denied, searching, notRegistered} {
		if slices.Contains(states, state) {
			m.Registration = &state
			break
		}
	}
	return m
}

func (m Modem) advice() string {
	const dial = `PPP starts only once a connect script has dialled, such as: connect "chat '' AT OK ATD*99# CONNECT".`
	is := func(field *string, values ...string) bool { return field != nil && slices.Contains(values, *field) }
	switch {
	case is(m.SIM, "SIM PIN"):
		return "The SIM is locked. Give its PIN with AT+CPIN in the connect script, or turn the PIN off. " + dial
	case is(m.SIM, "SIM PUK"):
		return "The SIM is blocked after wrong PINs. Get its PUK from the operator, and correct the PIN in the connect script."
	case m.SIM != nil && !is(m.SIM, simReady):
		return "The SIM is not ready. With the power off, check that it is there and seated, then diagnose again."
	case is(m.Registration, denied):
		return "The network refuses this SIM. Ask the operator whether it is active, and allowed data and roaming."
	case is(m.Registration, searching, notRegistered):
		return "The modem is on no network. Check the antenna and the coverage, give it a minute, and diagnose again."
	case m.Signal != nil && *m.Signal < weakSignal:
		return "The signal is weak: check the antenna, or move it. " + dial
	case m.SIM == nil && m.Registration == nil:
		return strings.Replace(dial, "ATD*99#", "ATDnumber", 1) + " If this is a cellular modem, check its SIM."
	}
	return "The modem is ready. " + dial + " Set the operator's APN first, with AT+CGDCONT."
}
