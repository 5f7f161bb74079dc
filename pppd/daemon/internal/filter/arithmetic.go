package filter

import "strconv"

var constants = map[string]uint32{
	"tcpflags": 13, "tcp-fin": 0x01, "tcp-syn": 0x02, "tcp-rst": 0x04, "tcp-push": 0x08, "tcp-ack": 0x10, "tcp-urg": 0x20,
	"icmptype": 0, "icmpcode": 1, "icmp-echoreply": 0, "icmp-unreach": 3, "icmp-sourcequench": 4, "icmp-redirect": 5,
	"icmp-echo": 8, "icmp-routeradvert": 9, "icmp-routersolicit": 10, "icmp-timxceed": 11, "icmp-paramprob": 12,
	"icmp6type": 0, "icmp6code": 1, "icmp6-echo": 128, "icmp6-echoreply": 129,
	"icmp6-routersolicit": 133, "icmp6-routeradvert": 134, "icmp6-neighborsolicit": 135, "icmp6-neighboradvert": 136,
}

// operators are listed from the one that binds least.
var operators = [][]string{{"|"}, {"&"}, {"<<", ">>"}, {"+", "-"}, {"*", "/"}}

func (p *parser) number() (uint32, bool) {
	n, known := constants[p.peek()]
	if !known {
		parsed, err := strconv.ParseUint(p.peek(), 0, 32)
		if err != nil {
			p.fail()
			return 0, false
		}
		n = uint32(parsed)
	}
	p.next++
	return n, true
}

// comparison is false for a packet that lacks one of the headers that it reads.
func (p *parser) comparison() test {
	hasHeaders := test(always)
	left := p.sum(0, &hasHeaders)
	relation := p.peek()
	if left == nil || !p.take("=", "==", "!=", "<", "<=", ">", ">=") {
		return nil
	}
	right := p.sum(0, &hasHeaders)
	if right == nil {
		return nil
	}
	return both(hasHeaders, func(pkt *packet) bool {
		switch a, b := left(pkt), right(pkt); {
		case a == b:
			return relation != "!=" && relation != "<" && relation != ">"
		case a < b:
			return relation == "!=" || relation[0] == '<'
		}
		return relation == "!=" || relation[0] == '>'
	})
}

// sum reads the operators from the given level on.
func (p *parser) sum(level int, hasHeaders *test) value {
	if level == len(operators) {
		return p.factor(hasHeaders)
	}
	left := p.sum(level+1, hasHeaders)
	for left != nil {
		operator := p.peek()
		if !p.take(operators[level]...) {
			return left
		}
		right := p.sum(level+1, hasHeaders)
		if right == nil {
			return nil
		}
		left = apply(operator, left, right)
	}
	return nil
}

func apply(operator string, left, right value) value {
	return func(p *packet) uint32 {
		a, b := left(p), right(p)
		switch operator {
		case "|":
			return a | b
		case "&":
			return a & b
		case "<<":
			return a << b
		case ">>":
			return a >> b
		case "+":
			return a + b
		case "-":
			return a - b
		case "*":
			return a * b
		}
		p.overrun = p.overrun || b == 0
		return a / max(b, 1)
	}
}

func (p *parser) factor(hasHeaders *test) value {
	switch {
	case p.take("len"):
		return length
	case p.take("("):
		if inner := p.sum(0, hasHeaders); inner != nil && p.take(")") {
			return inner
		}
		return nil
	case protocolTest(p.peek()) != nil && p.at(p.next+1) == "[":
		return p.field(hasHeaders)
	}
	if n, ok := p.number(); ok {
		return func(*packet) uint32 { return n }
	}
	return nil
}

// field reads PROTOCOL[OFFSET] or PROTOCOL[OFFSET:SIZE].
func (p *parser) field(hasHeaders *test) value {
	name := p.peek()
	p.next += 2
	present, start := protocolTest(name), transportOffset
	switch name {
	case "ip", "ip6":
		start = func(*packet) uint32 { return 0 }
	case "icmp6":
		present = both(present, func(pkt *packet) bool { return pkt.protocol() != protoFragment })
	default: // libpcap looks for these headers only in IPv4
		present = both(both(isIPv4, present), hasTransportHeader)
	}
	*hasHeaders = both(*hasHeaders, present)
	offset, size := p.sum(0, hasHeaders), uint32(1)
	if offset != nil && p.take(":") {
		size, _ = p.number()
	}
	if offset == nil || size != 1 && size != 2 && size != 4 || !p.take("]") {
		return nil
	}
	return func(pkt *packet) uint32 { return pkt.load(start(pkt)+offset(pkt), size) }
}
