// Package at holds a dialogue with a modem in the AT commands of ITU-T V.250 and
// 3GPP TS 27.007. It knows the shape of replies, and leaves their meaning to the
// caller. All text that it returns is escaped, and so fit for a log.
package at

import (
	"slices"
	"strconv"
	"strings"
)

// The final results that callers tell apart.
const (
	OK        = "OK"
	Connect   = "CONNECT"
	NoCarrier = "NO CARRIER"
	Error     = "ERROR"
)

// numericResults are the result codes under ATV0 (V.250 §5.7.1). 2 is RING,
// which ends no command.
var numericResults = map[string]string{
	"0": OK, "1": Connect, "3": NoCarrier, "4": Error, "6": "NO DIALTONE", "7": "BUSY", "8": "NO ANSWER",
}

// isFinal reports whether a line ends a command.
func isFinal(line string) bool {
	for _, result := range numericResults {
		if line == result {
			return true
		}
	}
	return slices.ContainsFunc([]string{Connect + " ", "+CME ERROR:", "+CMS ERROR:", "COMMAND NOT SUPPORT"}, func(prefix string) bool {
		return strings.HasPrefix(line, prefix)
	})
}

// A Reply is all that a modem said to one command, without the echo.
type Reply struct {
	// Lines may have unsolicited lines among them.
	Lines []string
	// Result is the final result, in words even if it came as a number.
	Result  string
	Numeric bool
}

// OK reports whether the command succeeded.
func (r Reply) OK() bool { return r.Result == OK }

// Connected reports whether the line is now in data mode.
func (r Reply) Connected() bool { return strings.HasPrefix(r.Result, Connect) }

// Values returns the values of each line that starts with name and a colon.
func (r Reply) Values(name string) []Values {
	var found []Values
	for _, line := range r.Lines {
		rest, named := strings.CutPrefix(line, name)
		rest, colon := strings.CutPrefix(strings.TrimSpace(rest), ":")
		if named && colon {
			found = append(found, split(rest))
		}
	}
	return found
}

// Last returns the last of Values, or nil. An earlier one may be a late answer.
func (r Reply) Last(name string) Values {
	all := r.Values(name)
	if len(all) == 0 {
		return nil
	}
	return all[len(all)-1]
}

// Values are the fields of a line, with their quotes.
type Values []string

func split(text string) (v Values) {
	start, quoted := 0, false
	for i := range len(text) {
		switch {
		case text[i] == '"':
			quoted = !quoted
		case text[i] == ',' && !quoted:
			v = append(v, strings.TrimSpace(text[start:i]))
			start = i + 1
		}
	}
	return append(v, strings.TrimSpace(text[start:]))
}

// Text returns a field without its quotes, or "" if there is none.
func (v Values) Text(i int) string {
	if i >= len(v) {
		return ""
	}
	return strings.TrimSpace(strings.Trim(v[i], `"`))
}

// Int returns a field that is a decimal number from low to high, without quotes.
func (v Values) Int(i, low, high int) (n int, ok bool) {
	if i >= len(v) {
		return 0, false
	}
	n, err := strconv.Atoi(v[i])
	return n, err == nil && n >= low && n <= high
}

// mobileErrors are the errors of TS 27.007 §9.2 that dialling can meet.
var mobileErrors = map[int]string{
	3: "operation not allowed", 4: "operation not supported", 10: "SIM not inserted", 11: "SIM PIN required",
	12: "SIM PUK required", 13: "SIM failure", 14: "SIM busy", 15: "SIM wrong", 16: "incorrect password",
	30: "no network service", 31: "network timeout", 32: "network not allowed - emergency calls only",
	100: "unknown", 133: "requested service option not subscribed", 148: "unspecified GPRS error",
	149: "PDP authentication failure",
}

// MobileError returns the number of a +CME ERROR, whether it came as a number or
// in the standard's words, and those words. Both are zero for any other result.
func (r Reply) MobileError() (number int, words string) {
	text, isMobile := strings.CutPrefix(r.Result, "+CME ERROR:")
	if !isMobile {
		return 0, ""
	}
	text = strings.TrimSpace(text)
	if n, err := strconv.Atoi(text); err == nil {
		return n, mobileErrors[n]
	}
	for n, words := range mobileErrors {
		if strings.EqualFold(words, text) {
			return n, words
		}
	}
	return 0, text
}

// Said quotes the result for a message, with the meaning of an error's number.
func (r Reply) Said() string {
	if _, words := r.MobileError(); !strings.Contains(strings.ToLower(r.Result), strings.ToLower(words)) {
		return r.Result + " (" + words + ")"
	}
	return r.Result
}

// secretCommands take a PIN or a password.
var secretCommands = []string{"+CPIN=", "+CLCK=", "+CPWD=", "+CGAUTH=", "+QICSGP="}

// conceal cuts a command, or its echo, short of any secret.
func conceal(line string) string {
	upper := strings.ToUpper(line)
	end := len(line)
	for _, name := range secretCommands {
		if i := strings.Index(upper, name); i >= 0 {
			end = min(end, i+len(name))
		}
	}
	if end == len(line) {
		return line
	}
	return line[:end] + "<hidden>"
}
