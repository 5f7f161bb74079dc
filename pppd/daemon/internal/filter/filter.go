// Package filter gives effect to pppd's pass-filter and active-filter. It takes
// the common part of pcap-filter(7), or a program that tcpdump has compiled.
//
// A filter sees a packet as the kernel's PPP shows it: behind four octets, of
// which the first is 1 if it is outbound and the last two are its PPP protocol.
package filter

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/net/bpf"
)

const headerSize = 4

// A Filter reports whether it matches an IP packet. It is safe for any goroutine.
type Filter func(ip []byte, outbound bool) bool

// An UnsupportedError names the part of an expression that is not understood.
type UnsupportedError struct{ Word string }

func (e *UnsupportedError) Error() string {
	if e.Word == "" {
		return "the expression ends too early"
	}
	return fmt.Sprintf("%q is not supported here; use protocols, host, net, port, sizes, directions and tests of bytes, or else nftables", e.Word)
}

// Compile parses an expression. An empty one matches everything.
func Compile(expression string) (Filter, error) {
	p := parser{words: split(expression)}
	if len(p.words) == 0 {
		return func([]byte, bool) bool { return true }, nil
	}
	if len(p.words) > maxWords {
		return nil, fmt.Errorf("the expression has more than %d words; use nftables", maxWords)
	}
	matches := p.expression()
	if matches == nil || p.next < len(p.words) {
		p.fail()
		return nil, &UnsupportedError{p.at(p.farthest)}
	}
	return func(ip []byte, outbound bool) bool {
		pkt := packet{ip: ip, outbound: outbound}
		return matches(&pkt) && !pkt.overrun
	}, nil
}

// Load reads what "tcpdump -ddd" prints for the link type PPP_PPPD: a count, and
// then one instruction to a line. Lines that start with # are comments.
func Load(text string) (Filter, error) {
	var program []bpf.Instruction
	count := -1
	for i, line := range strings.Split(text, "\n") {
		switch n := numbers(line); {
		case strings.TrimSpace(line) == "" || line[0] == '#':
		case count < 0 && len(n) == 1:
			count = int(n[0])
		case count >= 0 && len(n) == 4:
			program = append(program, bpf.RawInstruction{Op: uint16(n[0]), Jt: uint8(n[1]), Jf: uint8(n[2]), K: n[3]}.Disassemble())
		default:
			return nil, fmt.Errorf("line %d is not as tcpdump -ddd prints it", i+1)
		}
	}
	if count != len(program) {
		return nil, errors.New("it does not start with the number of its instructions, as tcpdump -ddd prints it")
	}
	machine, err := bpf.NewVM(program)
	if err != nil {
		return nil, err
	}
	return func(ip []byte, outbound bool) bool {
		header := [headerSize]byte{0, 0x03, 0, 0x21} // RFC 1332 §2.1
		if outbound {
			header[0] = 1
		}
		if len(ip) > 0 && ip[0]>>4 == 6 {
			header[3] = 0x57 // RFC 5072 §2
		}
		kept, err := machine.Run(append(header[:], ip...))
		return kept != 0 && err == nil
	}, nil
}

// numbers returns nil unless the line holds only numbers.
func numbers(line string) (found []uint32) {
	for _, word := range strings.Fields(line) {
		n, err := strconv.ParseUint(word, 10, 32)
		if err != nil {
			return nil
		}
		found = append(found, uint32(n))
	}
	return found
}
