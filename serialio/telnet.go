package serialio

// Telnet's commands (RFC 854).
const (
	telnetSE   = 240
	telnetSB   = 250
	telnetWill = 251
	telnetWont = 252
	telnetDo   = 253
	telnetDont = 254
	telnetIAC  = 255
)

// The Telnet options that we use.
const (
	optionBinary  = 0  // RFC 856
	optionNoAhead = 3  // Suppress-Go-Ahead, RFC 858
	optionComPort = 44 // RFC 2217
)

// maxSubnegotiation is far more than any that we act on.
const maxSubnegotiation = 64

// appendEscaped appends data with each IAC doubled.
func appendEscaped(dst, data []byte) []byte {
	for _, c := range data {
		dst = append(dst, c)
		if c == telnetIAC {
			dst = append(dst, c)
		}
	}
	return dst
}

// telnetHandler is told what a Telnet stream holds.
type telnetHandler interface {
	onData(c byte)
	onOption(verb, option byte)
	onSubnegotiation(body []byte)
}

// telnetParser takes a stream apart, however it was cut into segments.
type telnetParser struct {
	afterIAC bool
	verb     byte // WILL, WONT, DO or DONT, while its option is awaited
	inSub    bool
	sub      []byte
}

func (p *telnetParser) feed(c byte, h telnetHandler) {
	isCommand := p.afterIAC && c != telnetIAC
	switch {
	case p.verb != 0:
		h.onOption(p.verb, c)
		p.verb = 0
	case c == telnetIAC && !p.afterIAC:
		p.afterIAC = true
		return
	case isCommand && c == telnetSB:
		p.inSub, p.sub = true, p.sub[:0]
	case isCommand && c == telnetSE && p.inSub:
		p.inSub = false
		h.onSubnegotiation(p.sub)
	case isCommand && c >= telnetWill:
		p.verb = c
	case isCommand: // NOP, Go-Ahead and their like mean nothing to a serial port
	case !p.inSub:
		h.onData(c)
	case len(p.sub) < maxSubnegotiation:
		p.sub = append(p.sub, c)
	}
	p.afterIAC = false
}

// optionState is the state of one option at one end.
type optionState byte

const (
	optionOff optionState = iota
	optionAsked
	optionOn
)

// telnetOptions negotiates the options that we use, and refuses the others.
type telnetOptions struct {
	ours, theirs [256]optionState
}

// offer appends our opening requests to dst.
func (o *telnetOptions) offer(dst []byte) []byte {
	for _, option := range []byte{optionBinary, optionNoAhead} {
		o.ours[option], o.theirs[option] = optionAsked, optionAsked
		dst = append(dst, telnetIAC, telnetWill, option, telnetIAC, telnetDo, option)
	}
	o.ours[optionComPort] = optionAsked
	return append(dst, telnetIAC, telnetWill, optionComPort)
}

// answer appends the reply to a request. What changes nothing gets none, so
// that the two ends cannot loop (RFC 854, "General considerations").
func (o *telnetOptions) answer(dst []byte, verb, option byte) []byte {
	state, yes, no := &o.theirs[option], byte(telnetDo), byte(telnetDont)
	if verb == telnetDo || verb == telnetDont {
		state, yes, no = &o.ours[option], telnetWill, telnetWont
	}
	was := *state
	switch {
	case verb == telnetWont || verb == telnetDont:
		*state = optionOff
		if was == optionOn {
			return append(dst, telnetIAC, no, option)
		}
	case option != optionBinary && option != optionNoAhead && option != optionComPort:
		return append(dst, telnetIAC, no, option)
	default:
		*state = optionOn
		if was == optionOff {
			return append(dst, telnetIAC, yes, option)
		}
	}
	return dst
}
