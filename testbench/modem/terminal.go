package modem

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxCommandLine is the most that the module keeps of a line without its end.
const maxCommandLine = 512

// terminal is a command interpreter: a whole port, or one channel of its multiplexer.
type terminal struct {
	module  *Module
	port    *port
	channel int // 0 if the port is not multiplexed

	echo, verbose bool
	errorForm     int            // AT+CMEE
	reporting     map[string]int // <n> of AT+CREG and its kin
	operatorForm  int            // <format> of AT+COPS
	typed         []byte
	prompting     bool // for the text of an SMS
	deafUntil     time.Time

	online    bool
	pluses    int // of a possible escape
	lastHeard time.Time

	stopped bool   // by the host's MSC
	held    []byte // while stopped
}

func newTerminal(p *port, channel int) *terminal {
	t := &terminal{module: p.module, port: p, channel: channel}
	t.restoreSettings()
	return t
}

func (t *terminal) restoreSettings() {
	t.echo, t.verbose = true, !t.module.has(NumericResults)
	t.errorForm, t.reporting = 0, map[string]int{}
}

// receive takes data up to the end of one command, which may change the mode,
// and returns the rest.
func (t *terminal) receive(data []byte) (rest []byte) {
	if time.Now().Before(t.deafUntil) {
		return nil
	}
	if t.online {
		t.watchForEscape(data)
		t.module.call.input = append(t.module.call.input, data...)
		return nil
	}
	if t.prompting {
		return t.receiveMessage(data)
	}
	text, after, ended := strings.Cut(string(data), "\r")
	if t.echo {
		t.sendText(string(data[:len(data)-len(after)]))
	}
	t.typed = append(t.typed, text...)
	t.typed = t.typed[max(0, len(t.typed)-maxCommandLine):]
	if ended {
		line := string(t.typed)
		t.typed = nil
		t.obeyLine(line)
	}
	return []byte(after)
}

// receiveMessage takes an SMS, which goes nowhere, up to Ctrl-Z or ESC (TS 27.005 §3.5.1).
func (t *terminal) receiveMessage(data []byte) (rest []byte) {
	const send, cancel = 0x1a, 0x1b
	end := slices.IndexFunc(data, func(b byte) bool { return b == send || b == cancel })
	if end < 0 {
		return nil
	}
	t.prompting = false
	if data[end] == send {
		t.say("+CMGS: 1")
	}
	t.finish(resultOK)
	return data[end+1:]
}

func (t *terminal) watchForEscape(data []byte) {
	m, now := t.module, time.Now()
	afterSilence := now.Sub(t.lastHeard) >= m.cfg.GuardTime
	t.lastHeard = now
	switch {
	case strings.Trim(string(data), "+") != "" || m.has(NoEscape):
		t.pluses = 0
	case afterSilence:
		t.pluses = len(data)
	case t.pluses > 0:
		t.pluses += len(data)
	}
	if t.pluses != len("+++") {
		return
	}
	m.after(m.cfg.GuardTime, func() {
		if t.online && t.pluses == len("+++") && t.lastHeard.Equal(now) && !m.deaf() {
			t.online, t.pluses = false, 0
			t.finish(resultOK)
		}
	})
}

func (t *terminal) send(data []byte) {
	if t.channel == 0 {
		t.port.send(data)
	} else if mux := t.port.mux; mux != nil && mux.channels[t.channel] == t {
		mux.sendData(t, data)
	}
}

func (t *terminal) sendText(text string) {
	if !t.module.has(SplitReplies) {
		t.send([]byte(text))
		return
	}
	for i := range len(text) {
		t.send([]byte{text[i]})
	}
}

// say sends a line of information text (V.250 §5.7.1).
func (t *terminal) say(line string) {
	if t.module.has(OddSpaces) {
		line = strings.ReplaceAll(line, ",", ", ")
	}
	if t.verbose {
		line = "\r\n" + line
	}
	t.sendText(line + "\r\n")
}

func (t *terminal) sayf(format string, args ...any) { t.say(fmt.Sprintf(format, args...)) }

// result is the code that ends a command: one of V.250 §5.7.1, or with mobile
// set an error of TS 27.007 §9.2.
type result struct {
	number int
	text   string
	mobile bool
}

var (
	resultOK        = result{number: 0, text: "OK"}
	resultConnect   = result{number: 1, text: "CONNECT 150000000"}
	resultNoCarrier = result{number: 3, text: "NO CARRIER"}
	resultError     = result{number: 4, text: "ERROR"}
	// resultGiven stands for a result that the command has sent by itself.
	resultGiven = result{number: -1}

	errNotAllowed    = result{3, "operation not allowed", true}
	errNoSIM         = result{10, "SIM not inserted", true}
	errPINRequired   = result{11, "SIM PIN required", true}
	errPUKRequired   = result{12, "SIM PUK required", true}
	errWrongPassword = result{16, "incorrect password", true}
	errNoNetwork     = result{30, "no network service", true}
)

func (t *terminal) finish(r result) {
	switch {
	case r == resultGiven:
	case r.mobile && t.errorForm == 0:
		t.finish(resultError)
	case r.mobile && t.errorForm == 1:
		t.sayf("+CME ERROR: %d", r.number)
	case r.mobile:
		t.say("+CME ERROR: " + r.text)
	case !t.verbose:
		t.sendText(fmt.Sprintf("%d\r", r.number))
	case r == resultConnect && t.module.has(OddSpaces):
		t.say(strings.Replace(r.text, " ", "  ", 1))
	default:
		t.say(r.text)
	}
}

func (t *terminal) signalCarrier(on bool) {
	if mux := t.port.mux; mux != nil && t.channel != 0 {
		mux.sendStatus(t.channel, on)
	}
}
