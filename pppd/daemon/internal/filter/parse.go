package filter

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// maxWords bounds the parser's depth, and its backtracking over parentheses.
const maxWords = 2000

// split cuts an expression into words. As in libpcap a word may hold -, . and :,
// so a subtraction needs spaces. Inside brackets a colon stands alone.
func split(text string) (words []string) {
	brackets := 0
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimSpace(text) {
		size := strings.IndexFunc(text+" ", func(r rune) bool {
			return r <= ' ' || strings.ContainsRune("()[]&|!=<>+*/%^", r) || r == ':' && brackets > 0
		})
		for _, pair := range []string{"&&", "||", "==", "!=", "<=", ">=", "<<", ">>"} {
			if strings.HasPrefix(text, pair) {
				size = len(pair)
			}
		}
		word := text[:max(size, 1)]
		brackets += strings.Count(word, "[") - strings.Count(word, "]")
		words, text = append(words, word), text[len(word):]
	}
	return words
}

// A parser descends through the grammar of pcap-filter(7). Each rule returns nil
// if the words do not fit it.
type parser struct {
	words    []string
	next     int
	farthest int // the last word at which a rule failed, which is the one to blame
	// operand reads what the latest qualifiers apply to, for "port 53 or 123".
	operand func() test
}

func (p *parser) at(i int) string {
	if i < len(p.words) {
		return p.words[i]
	}
	return ""
}

func (p *parser) peek() string { return p.at(p.next) }

func (p *parser) fail() { p.farthest = max(p.farthest, p.next) }

// take moves past the next word if it is one of these.
func (p *parser) take(words ...string) bool {
	if !slices.Contains(words, p.peek()) {
		p.fail()
		return false
	}
	p.next++
	return true
}

// expression joins terms from left to right: "and" binds no tighter than "or".
func (p *parser) expression() test {
	left := p.term()
	for left != nil {
		join := both
		if p.take("or", "||") {
			join = either
		} else if !p.take("and", "&&") {
			return left
		}
		right := p.term()
		if right == nil {
			return nil
		}
		left = join(left, right)
	}
	return nil
}

func (p *parser) term() test {
	if p.take("not", "!") {
		if inner := p.term(); inner != nil {
			return not(inner)
		}
		return nil
	}
	start := p.next
	for _, rule := range []func() test{p.comparison, p.group, p.keyword, p.qualified} {
		if t := rule(); t != nil {
			return t
		}
		p.next = start
	}
	return nil
}

func (p *parser) group() test {
	if !p.take("(") {
		return nil
	}
	if inner := p.expression(); inner != nil && p.take(")") {
		return inner
	}
	return nil
}

func (p *parser) keyword() test {
	outbound := func(pkt *packet) bool { return pkt.outbound }
	switch word := p.peek(); {
	case p.take("outbound"):
		return outbound
	case p.take("inbound"):
		return not(outbound)
	case p.take("less", "greater"):
		if limit, ok := p.number(); ok {
			return func(pkt *packet) bool { return length(pkt) == limit || length(pkt) < limit == (word == "less") }
		}
	}
	return nil
}

// protocolNumbers are those that have a keyword.
var protocolNumbers = map[string]uint32{
	"icmp": 1, "igmp": 2, "tcp": protoTCP, "udp": protoUDP, "esp": 50, "ah": 51, "icmp6": 58, "pim": 103, "vrrp": 112, "sctp": protoSCTP,
}

// protocolTest returns nil unless word names a protocol.
func protocolTest(word string) test {
	number, known := protocolNumbers[word]
	switch {
	case word == "ip":
		return isIPv4
	case word == "ip6":
		return isIPv6
	case word == "icmp6":
		return both(isIPv6, carries(number))
	case word == "icmp" || word == "igmp" || word == "vrrp":
		return both(isIPv4, carries(number))
	case known:
		return carries(number)
	}
	return nil
}

// qualified reads [PROTOCOL] [DIRECTION] [KIND] OPERAND, or a protocol alone.
func (p *parser) qualified() test {
	start, name := p.next, p.peek()
	protocol := protocolTest(name)
	if protocol != nil {
		p.next++
	}
	if t := p.addressClass(name); t != nil {
		return t
	}
	afterProtocol := p.next
	ends := p.direction()
	kind := p.peek()
	p.take("host", "net", "port", "portrange", "proto")
	switch {
	case p.next == start && p.operand != nil:
		return p.operand()
	case p.next == afterProtocol:
		return protocol
	case protocol == nil:
		protocol = always
	}
	p.operand = func() test {
		var t test
		switch kind {
		case "port", "portrange":
			t = p.ports(ends)
		case "proto":
			t = p.protocolOperand()
		default:
			t = p.addresses(ends, kind == "net")
		}
		if t == nil {
			p.fail()
			return nil
		}
		return both(protocol, t)
	}
	if slices.Contains([]string{"(", "not", "!"}, p.peek()) {
		return p.term()
	}
	return p.operand()
}

func (p *parser) addressClass(protocol string) test {
	to := func(prefix string) test { return destination.within(netip.MustParsePrefix(prefix)) }
	switch {
	case protocol == "ip" && p.take("multicast"):
		return to("224.0.0.0/3")
	case protocol == "ip" && p.take("broadcast"):
		return either(to("0.0.0.0/32"), to("255.255.255.255/32"))
	case protocol == "ip6" && p.take("multicast"):
		return to("ff00::/8")
	}
	return nil
}

// A direction applies a test to the ends of a packet that the expression names.
type direction func(func(end) test) test

func (p *parser) direction() direction {
	join, first := either, p.peek()
	if p.take("src", "dst") {
		if second := p.at(p.next + 1); second != "src" && second != "dst" {
			only := map[string]end{"src": source, "dst": destination}[first]
			return func(of func(end) test) test { return of(only) }
		}
		if p.take("and", "&&") {
			join = both
		} else {
			p.take("or", "||")
		}
		p.take("src", "dst")
	}
	return func(of func(end) test) test { return join(of(source), of(destination)) }
}

func (p *parser) protocolOperand() test {
	if number, known := protocolNumbers[strings.TrimPrefix(p.peek(), `\`)]; known {
		p.next++
		return carries(number)
	}
	if number, ok := p.number(); ok {
		return carries(number)
	}
	return nil
}

func (p *parser) ports(ends direction) test {
	between := func(low, high uint32) test { return ends(func(e end) test { return e.hasPort(low, high) }) }
	word := p.peek()
	first, last, isRange := strings.Cut(word, "-")
	if !isRange {
		last = first
	}
	low, lowErr := strconv.ParseUint(first, 0, 16)
	high, highErr := strconv.ParseUint(last, 0, 16)
	tcp, tcpErr := net.LookupPort("tcp", word)
	udp, udpErr := net.LookupPort("udp", word)
	var t test
	switch {
	case lowErr == nil && highErr == nil:
		t = between(uint32(min(low, high)), uint32(max(low, high)))
	case word == "" || word == "+" || word == "-":
	case tcpErr == nil && udpErr == nil:
		t = between(uint32(tcp), uint32(tcp))
	case tcpErr == nil:
		t = both(carries(protoTCP), between(uint32(tcp), uint32(tcp)))
	case udpErr == nil:
		t = both(carries(protoUDP), between(uint32(udp), uint32(udp)))
	}
	if t != nil {
		p.next++
	}
	return t
}

// addresses reads a host or a network. In IPv4, missing octets match anything.
func (p *parser) addresses(ends direction, isNet bool) test {
	word, bits := p.peek(), 128
	if !strings.Contains(word, ":") {
		octets := min(strings.Count(word, ".")+1, 4)
		if isNet {
			word += strings.Repeat(".0", 4-octets)
		}
		bits = 8 * octets
	}
	address, err := netip.ParseAddr(word)
	if err != nil {
		return nil
	}
	p.next++
	switch {
	case p.take("/"):
		n, ok := p.number()
		if !ok {
			return nil
		}
		bits = int(n)
	case p.take("mask"):
		mask, _ := netip.ParseAddr(p.peek())
		ones, size := net.IPMask(mask.AsSlice()).Size()
		if size == 0 {
			return nil
		}
		p.next, bits = p.next+1, ones
	}
	prefix, err := address.Prefix(bits)
	if err != nil {
		return nil
	}
	return ends(func(e end) test { return e.within(prefix) })
}
