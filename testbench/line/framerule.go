package line

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// FrameAction is what a [FrameRule] does to a frame.
type FrameAction string

// The actions.
const (
	DropFrame      FrameAction = "drop"
	DamageFrame    FrameAction = "damage" // one bit of the FCS is inverted
	DelayFrame     FrameAction = "delay"  // later frames overtake it
	DuplicateFrame FrameAction = "duplicate"
)

// FrameRule picks frames by what they are, and not by chance, so that a fault
// repeats exactly.
type FrameRule struct {
	Action FrameAction
	// Delay is for DelayFrame.
	Delay time.Duration
	// Protocol is the frame's Protocol field. Code is the first octet after it,
	// or zero for any.
	Protocol uint16
	Code     uint8
	// First and Last choose among the frames that match, which count from 1. A
	// zero Last goes on for ever.
	First, Last int
}

// The codes of RFC 1661 §5, in order from 1. Other control protocols use the first seven.
var lcpCodes = []string{
	"configure-request", "configure-ack", "configure-nak", "configure-reject", "terminate-request", "terminate-ack",
	"code-reject", "protocol-reject", "echo-request", "echo-reply", "discard-request",
}

type namedProtocol struct {
	name   string
	number uint16
	codes  []string
}

var namedProtocols = []namedProtocol{
	{"lcp", 0xc021, lcpCodes},
	{"pap", 0xc023, []string{"authenticate-request", "authenticate-ack", "authenticate-nak"}},
	{"chap", 0xc223, []string{"challenge", "response", "success", "failure"}},
	{"lqr", 0xc025, nil},
	{"ipcp", 0x8021, lcpCodes[:7]},
	{"ipv6cp", 0x8057, lcpCodes[:7]},
	{"ccp", 0x80fd, lcpCodes[:7]},
	{"ip", 0x0021, nil},
	{"ipv6", 0x0057, nil},
	{"vj", 0x002d, nil},
}

// ParseFrameRule reads ACTION:PROTOCOL[:CODE][:WHICH], as in
// "drop:ipcp:configure-ack:3". A delay comes after its action, as in
// "delay:4s:lcp". WHICH is N, N-M or N-, and every frame if it is left out. A
// protocol or a code may be a number that starts with 0x.
func ParseFrameRule(text string) (FrameRule, error) {
	fields := strings.Split(strings.ToLower(text), ":")
	take := func() string {
		if len(fields) == 0 {
			return ""
		}
		field := fields[0]
		fields = fields[1:]
		return field
	}

	rule := FrameRule{Action: FrameAction(take()), First: 1}
	switch rule.Action {
	case DropFrame, DamageFrame, DuplicateFrame:
	case DelayFrame:
		rule.Delay, _ = time.ParseDuration(take())
		if rule.Delay <= 0 {
			return FrameRule{}, errors.New("want a time after delay, as in delay:4s:lcp:configure-ack:1")
		}
	default:
		return FrameRule{}, errors.New("want drop, damage, delay or duplicate first, as in drop:ipcp:configure-ack:3")
	}
	protocol, err := parseProtocol(take())
	if err != nil {
		return FrameRule{}, err
	}
	rule.Protocol = protocol.number

	if len(fields) > 0 && !isRange(fields[0]) {
		if rule.Code, err = protocol.parseCode(take()); err != nil {
			return FrameRule{}, err
		}
	}
	if len(fields) > 0 {
		rule.First, rule.Last = parseRange(take())
	}
	if rule.First < 1 || rule.Last != 0 && rule.Last < rule.First || len(fields) > 0 {
		return FrameRule{}, errors.New("want which frames last, counted from 1, such as 3, 3-5 or 3-")
	}
	return rule, nil
}

func isRange(text string) bool { return strings.Trim(text, "0123456789-") == "" }

// parseRange returns a zero first if text is no range.
func parseRange(text string) (first, last int) {
	from, to, isSpan := strings.Cut(text, "-")
	first, err := strconv.Atoi(from)
	switch {
	case err != nil:
		return 0, 0
	case !isSpan:
		return first, first
	case to == "":
		return first, 0
	}
	last, err = strconv.Atoi(to)
	if err != nil || last == 0 {
		return 0, 0
	}
	return first, last
}

// parseHex returns zero unless text is 0x and a number that fits.
func parseHex(text string, bits int) uint64 {
	digits, isHex := strings.CutPrefix(text, "0x")
	n, err := strconv.ParseUint(digits, 16, bits)
	if !isHex || err != nil {
		return 0
	}
	return n
}

func parseProtocol(text string) (namedProtocol, error) {
	if number := parseHex(text, 16); number != 0 {
		return protocolNumbered(uint16(number)), nil
	}
	var names []string
	for _, p := range namedProtocols {
		if p.name == text {
			return p, nil
		}
		names = append(names, p.name)
	}
	return namedProtocol{}, fmt.Errorf("unknown protocol %.20q; use %s or a number such as 0x8021", text, strings.Join(names, ", "))
}

func protocolNumbered(number uint16) namedProtocol {
	for _, p := range namedProtocols {
		if p.number == number {
			return p
		}
	}
	return namedProtocol{name: fmt.Sprintf("0x%04x", number), number: number}
}

func (p namedProtocol) parseCode(text string) (uint8, error) {
	if i := slices.Index(p.codes, text); i >= 0 {
		return uint8(i + 1), nil
	}
	if code := parseHex(text, 8); code != 0 {
		return uint8(code), nil
	}
	choices := strings.Join(append(slices.Clone(p.codes), "a number such as 0x01"), ", ")
	return 0, fmt.Errorf("%s has no code %.30q; use %s", p.name, text, choices)
}

// String gives the rule as [ParseFrameRule] reads it.
func (r FrameRule) String() string {
	fields := []string{string(r.Action)}
	if r.Action == DelayFrame {
		fields = append(fields, r.Delay.String())
	}
	protocol := protocolNumbered(r.Protocol)
	fields = append(fields, protocol.name)
	switch {
	case int(r.Code) > len(protocol.codes):
		fields = append(fields, fmt.Sprintf("0x%02x", r.Code))
	case r.Code != 0:
		fields = append(fields, protocol.codes[r.Code-1])
	}
	switch first := max(r.First, 1); {
	case r.Last == first:
		fields = append(fields, strconv.Itoa(first))
	case r.Last != 0:
		fields = append(fields, fmt.Sprintf("%d-%d", first, r.Last))
	case first > 1:
		fields = append(fields, fmt.Sprintf("%d-", first))
	}
	return strings.Join(fields, ":")
}

func (r FrameRule) matches(protocol uint16, code uint8) bool {
	return r.Protocol == protocol && (r.Code == 0 || r.Code == code)
}
