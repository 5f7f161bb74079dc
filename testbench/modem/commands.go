package modem

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	linePrefix = regexp.MustCompile(`AT|at`)
	// V.250 §5.3 and §5.4. A dial string takes the rest of the line.
	basicCommand    = regexp.MustCompile(`^(?i)(D.*|S\d+(?:=\d*|\?)|&?[A-Z]\d*)`)
	extendedCommand = regexp.MustCompile(`^(?i)([+#^$][A-Z0-9]+)(=\?|\?|=)?((?:"[^"]*"|[^;"])*)(?:;|$)`)
)

// command is an extended command: +CFUN=1,1 has the form "=" and two arguments.
type command struct {
	name, form string
	args       []string
}

func (c command) text(i int) string {
	if i >= len(c.args) {
		return ""
	}
	return strings.Trim(c.args[i], `" `)
}

// number returns an argument, or fallback if it is left out.
func (c command) number(i, fallback int) int {
	n, err := strconv.Atoi(c.text(i))
	if err != nil {
		return fallback
	}
	return n
}

func (t *terminal) obeyLine(line string) {
	m := t.module
	start := linePrefix.FindStringIndex(line)
	if start == nil {
		return
	}
	line = strings.TrimSpace(line[start[0]:])
	if m.cfg.OnCommand != nil {
		m.cfg.OnCommand(line)
	}
	if reply, scripted := m.cfg.Replies[line]; scripted {
		for text := range strings.Lines(reply) {
			t.say(strings.TrimSpace(text))
		}
		return
	}
	if m.has(Chatty) {
		t.say(`*PSUTTZ: 2024,1,2,3,4,5,"+4",0`)
		t.sayf("+CEREG: %d", m.packetStatus())
	}
	outcome := resultOK
	for rest := line[len("AT"):]; rest != "" && outcome == resultOK; {
		outcome, rest = t.obeyFirst(strings.TrimLeft(rest, " ;"))
	}
	if m.has(Chatty) && outcome != resultGiven {
		t.say("SMS DONE")
	}
	t.finish(outcome)
}

func (t *terminal) obeyFirst(commands string) (r result, rest string) {
	if commands == "" {
		return resultOK, ""
	}
	if basic := basicCommand.FindString(commands); basic != "" {
		return t.obeyBasic(strings.ToUpper(basic)), commands[len(basic):]
	}
	parts := extendedCommand.FindStringSubmatch(commands)
	if parts == nil {
		return resultError, ""
	}
	c := command{name: strings.ToUpper(parts[1]), form: parts[2], args: strings.Split(parts[3], ",")}
	return t.obeyExtended(c), commands[len(parts[0]):]
}

func (t *terminal) obeyBasic(c string) result {
	m := t.module
	switch {
	case c[0] == 'D' && m.has(DialsByCGDATA):
		return resultError
	case c[0] == 'D':
		return t.dial()
	case c[0] == 'E':
		t.echo = c == "E1"
	case c[0] == 'V':
		t.verbose = c == "V1"
	case c[0] == 'Z' || strings.HasPrefix(c, "&F"):
		t.restoreSettings()
	case c[0] == 'I':
		t.say("pppq emulated module")
	case c[0] == 'H' && m.call != nil && !m.call.terminal.online:
		m.call.terminal.signalCarrier(false)
		m.endCall()
	case c[0] == 'H':
		m.dropCall()
	case c[0] == 'O' && (m.call == nil || m.call.terminal != t):
		return resultNoCarrier
	case c[0] == 'O':
		t.finish(resultConnect)
		t.online = true
		return resultGiven
	}
	return resultOK
}

// identity holds the answers that never change.
var identity = map[string]string{
	"+CGMI": "pppq", "+GMI": "pppq", "+CGMM": "emulated module", "+GMM": "emulated module",
	"+CGMR": "1", "+GMR": "1", "+CGSN": "000000000000000", "+GSN": "000000000000000",
	"+CIMI": "001010123456789", "+CCID": "+CCID: 8900101000000000000",
}

func (t *terminal) obeyExtended(c command) result {
	m := t.module
	if text, fixed := identity[c.name]; fixed {
		t.say(text)
		return resultOK
	}
	if c.form == "=?" {
		return resultOK
	}
	switch c.name {
	case "+IPR", "+IFC", "+CMGF", "+CNMI", "+CSCS", "+CGAUTH", "+CGEREP", "+CPSMS", "+CEDRXS", "+CGQREQ", "+CGQMIN", "+FCLASS",
		"+CBST", "+CSCLK", "+CNMP", "+CMNB", "+QCFG", "^CURC":
		return resultOK // settings that change nothing here
	case "+CMEE":
		t.errorForm = c.number(0, t.errorForm)
	case "+CEER":
		t.say("+CEER: " + m.lastEnd)
	case "+CFUN":
		return t.functionality(c)
	case "+CPIN":
		return t.enterPIN(c)
	case "+CGDCONT":
		if c.form == "?" {
			t.sayf(`+CGDCONT: 1,"IP","%s","0.0.0.0",0,0`, m.apn)
		} else {
			m.apn = c.text(2)
		}
	case "+CGATT", "+CGACT":
		return t.attach(c)
	case "+CGDATA":
		return t.dial()
	case "+CMGS":
		t.sendText("\r\n> ")
		t.prompting = true
		return resultGiven
	case "+CMUX":
		return t.multiplex(c)
	default:
		return t.report(c)
	}
	return resultOK
}

func (t *terminal) functionality(c command) result {
	m := t.module
	switch {
	case c.form == "?" && m.state.RadioOff:
		t.say("+CFUN: 4")
	case c.form == "?":
		t.say("+CFUN: 1")
	case c.number(1, 0) == 1:
		t.finish(resultOK)
		m.reboot()
		return resultGiven
	case c.number(0, 1) != 1:
		m.state.RadioOff = true
		m.settle()
	case m.state.RadioOff:
		m.state.RadioOff = false
		m.search()
	}
	return resultOK
}

var simWords = map[SIM]string{SIMReady: "READY", SIMLocked: "SIM PIN", SIMBlocked: "SIM PUK"}

// simErrors is what a command that needs the SIM gets in each state.
var simErrors = map[SIM]result{SIMAbsent: errNoSIM, SIMLocked: errPINRequired, SIMBlocked: errPUKRequired}

func (t *terminal) enterPIN(c command) result {
	m := t.module
	s := &m.state
	switch {
	case s.SIM == SIMAbsent:
		return errNoSIM
	case c.form == "?":
		t.say("+CPIN: " + simWords[s.SIM])
	case s.SIM == SIMBlocked:
		return errPUKRequired
	case s.SIM != SIMLocked:
		return errNotAllowed
	case c.text(0) == m.cfg.PIN:
		s.SIM, s.PINTries = SIMReady, fullPINTries
		m.search()
	default:
		s.PINTries--
		if s.PINTries <= 0 {
			s.SIM = SIMBlocked
		}
		return errWrongPassword
	}
	return resultOK
}

func (t *terminal) attach(c command) result {
	m := t.module
	attached := 0
	if m.registered() {
		attached = 1
	}
	switch {
	case c.form == "?" && c.name == "+CGACT":
		t.sayf("+CGACT: 1,%d", attached)
	case c.form == "?":
		t.sayf("+CGATT: %d", attached)
	case c.number(0, 1) == 0:
		m.dropCall()
	case attached == 0:
		return errNoNetwork
	}
	return resultOK
}

func (t *terminal) dial() result {
	m := t.module
	if failure, unusable := simErrors[m.state.SIM]; unusable {
		return failure
	}
	switch {
	case m.call != nil:
		return errNotAllowed
	case !m.registered():
		m.lastEnd = "No service"
	case m.state.Fault == RefusesCalls:
		m.lastEnd = "Insufficient resources"
	case m.cfg.APN != "" && !strings.EqualFold(m.apn, m.cfg.APN):
		m.lastEnd = "Missing or unknown APN"
	default:
		m.lastEnd = ""
		t.finish(resultConnect)
		t.signalCarrier(true)
		m.startCall(t)
		return resultGiven
	}
	return resultNoCarrier
}

func (t *terminal) multiplex(c command) result {
	m := t.module
	const basicMode, frameSizeField = 0, 3
	size := c.number(frameSizeField, defaultFrameSize)
	switch {
	case m.has(NoCMUX) || t.channel != 0 || c.form != "=" || c.number(0, basicMode) != basicMode:
		return resultError
	case m.has(BareCMUX) && len(c.args) > 1 || size < 1 || size > largestFrameSize:
		return resultError
	case m.has(FalseCMUX):
		return resultOK
	}
	t.finish(resultOK)
	t.port.leaveMultiplexer() // which ends a call that the host has escaped from
	t.port.mux = &multiplexer{port: t.port, frameSize: size}
	if m.has(SlowCMUX) {
		t.port.mux.deafUntil = time.Now().Add(slowStart)
	}
	return resultGiven
}
