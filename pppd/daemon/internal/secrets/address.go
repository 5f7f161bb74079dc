package secrets

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"pppq/pppd"
)

// hostsFile gives addresses their names. DNS is not asked: the link would have
// to wait for it, and may itself be the way to the server.
var hostsFile = "/etc/hosts"

// ParseRule reads one allowed address, from a secrets file or from allow-ip: "*",
// or an address or host name, with "!" before it to deny, "/BITS" after it for a
// subnet, and then "+" for the one address of that subnet that goes with unit.
func ParseRule(word string, unit int) (rule pppd.AddressRule, err error) {
	word, rule.Deny = strings.CutPrefix(word, "!")
	if word == "*" {
		rule.Prefix = netip.PrefixFrom(netip.IPv4Unspecified(), 0)
		return rule, nil
	}
	host, length, isSubnet := strings.Cut(word, "/")
	length, byUnit := strings.CutSuffix(length, "+")
	bits := 32
	if isSubnet {
		if bits, err = strconv.Atoi(length); err != nil || bits < 0 || bits > 32 {
			return rule, errors.New("the length after / must be from 0 to 32")
		}
	}
	addr := Resolve(host)
	if !addr.Is4() {
		return rule, errors.New("want an IPv4 address, or a name from " + hostsFile)
	}
	rule.Prefix = netip.PrefixFrom(addr, bits).Masked()
	if byUnit {
		n := binary.BigEndian.Uint32(rule.Prefix.Addr().AsSlice()) + uint32(unit) + 1
		addr, _ = netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, n))
		if !rule.Prefix.Contains(addr) {
			return rule, errors.New("the subnet is too small for unit " + strconv.Itoa(unit))
		}
		rule.Prefix = netip.PrefixFrom(addr, 32)
	}
	return rule, nil
}

// Resolve parses an address, or finds a name's IPv4 address in /etc/hosts. Failing
// that it returns the zero Addr.
func Resolve(host string) netip.Addr {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr
	}
	hosts, _ := os.ReadFile(hostsFile) // without it, no name is known
	for line := range bytes.Lines(hosts) {
		entry, _, _ := strings.Cut(string(line), "#")
		fields := strings.Fields(entry)
		if len(fields) < 2 || !slices.ContainsFunc(fields[1:], func(name string) bool { return strings.EqualFold(name, host) }) {
			continue
		}
		if addr, _ := netip.ParseAddr(fields[0]); addr.Is4() {
			return addr
		}
	}
	return netip.Addr{}
}
