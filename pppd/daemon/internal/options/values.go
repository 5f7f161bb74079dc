package options

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"pppq/lqm"
)

// A setter gives an option's value its effect.
type setter func(o *Options, value string) error

// do is the setter of an option that takes no value.
//
//go:noinline
func do(effect func(*Options)) setter {
	return func(o *Options, _ string) error { effect(o); return nil }
}

// to is the setter that parses a value and stores it in one field.
//
//go:noinline
func to[T any](parse func(string) (T, error), field func(*Options) *T) setter {
	return func(o *Options, value string) (err error) {
		*field(o), err = parse(value)
		return err
	}
}

// toPath is the setter of a file's name.
//
//go:noinline
func toPath(store func(o *Options, path string)) setter {
	return func(o *Options, value string) error {
		if value == "" {
			return errors.New("want the name of a file")
		}
		store(o, o.Path(value))
		return nil
	}
}

func text(value string) (string, error) {
	if strings.Contains(value, "\x00") {
		return "", errors.New("may not hold a NUL character")
	}
	return value, nil
}

// between parses a whole number, which as in C may be octal or hexadecimal.
//
//go:noinline
func between(low, high int) func(string) (int, error) {
	return func(value string) (int, error) {
		n, err := strconv.ParseInt(value, 0, 32)
		switch {
		case err == nil && int(n) >= low && int(n) <= high:
			return int(n), nil
		case high == math.MaxInt32:
			return 0, fmt.Errorf("want a whole number, %d or more", low)
		}
		return 0, fmt.Errorf("want a whole number from %d to %d", low, high)
	}
}

var (
	count    = between(0, math.MaxInt32)
	positive = between(1, math.MaxInt32)
	size     = between(minSize, maxSize)
)

// The limits of mru and mtu.
const minSize, maxSize = 128, 16384

// attempts is a count that pppd lets be 0, though it always tries once.
func attempts(value string) (int, error) {
	n, err := count(value)
	return max(n, 1), err
}

func seconds(value string) (time.Duration, error) {
	if n, err := count(value); err == nil {
		return time.Duration(n) * time.Second, nil
	}
	s, err := strconv.ParseFloat(value, 64)
	if err == nil && (s == 0 || s >= 0.01 && s <= math.MaxInt32) {
		return time.Duration(math.Round(s*1000)) * time.Millisecond, nil
	}
	return 0, errors.New("want a number of seconds, such as 5 or 0.5, and no less than 0.01 unless it is 0")
}

func interval(value string) (time.Duration, error) {
	d, err := seconds(value)
	if err != nil || d == 0 {
		return 0, errors.New("want a number of seconds, 0.01 or more")
	}
	return d, nil
}

func milliseconds(value string) (time.Duration, error) {
	n, err := count(value)
	return time.Duration(n) * time.Millisecond, err
}

func percent(value string) (float64, error) {
	if p, err := strconv.ParseFloat(strings.TrimSuffix(value, "%"), 64); err == nil && p >= 0 && p <= 100 {
		return p / 100, nil
	}
	return 0, errors.New("want a percentage from 0 to 100")
}

func rule(value string) (lqm.Rule, error) {
	const longest = 1000
	left, right, _ := strings.Cut(value, "/")
	k, errK := strconv.Atoi(left)
	n, errN := strconv.Atoi(right)
	if errK != nil || errN != nil || k < 1 || k > n || n > longest {
		return lqm.Rule{}, fmt.Errorf("want K/N, such as 3/5, with K from 1 to N, and N at most %d", longest)
	}
	return lqm.Rule{K: k, N: n}, nil
}

func hex(value string, bits int) (uint64, error) {
	return strconv.ParseUint(strings.TrimPrefix(strings.ToLower(value), "0x"), 16, bits)
}

// lookUp is replaced by tests, which must not ask the network.
var lookUp = net.DefaultResolver.LookupNetIP

// host parses an IPv4 address or looks up a name. As with pppd, nothing and
// 0.0.0.0 both give the zero Addr.
func host(value string) (netip.Addr, error) {
	if value == "" || value == "0" || value == "0.0.0.0" {
		return netip.Addr{}, nil
	}
	addr, err := netip.ParseAddr(dottedDecimal(value))
	if err != nil && strings.Trim(value, "0123456789./") != "" {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		found, err := lookUp(ctx, "ip4", value)
		if err != nil {
			return netip.Addr{}, fmt.Errorf("unknown host %s; give an IPv4 address", value)
		}
		addr = found[0].Unmap()
	}
	if !addr.Is4() {
		return netip.Addr{}, fmt.Errorf("%s is not an IPv4 address", value)
	}
	return addr, nil
}

// dottedDecimal rewrites the other forms that C's inet_addr reads, such as
// 192.168.001.010 (which is octal) and 10.1. It leaves any other text alone.
func dottedDecimal(value string) string {
	parts := strings.Split(value, ".")
	var address uint64
	for i, part := range parts {
		bits := 8
		if i == len(parts)-1 { // the last part fills the octets that are left
			bits = 32 - 8*i
		}
		n, err := strconv.ParseUint(part, 0, 32)
		if err != nil || len(parts) > 4 || n>>bits != 0 {
			return value
		}
		address = address<<bits | n
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(address)))).String()
}

// unicast is a host that can be at one end of a link, or beyond it.
func unicast(value string) (netip.Addr, error) {
	addr, err := host(value)
	if addr.IsValid() && !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
		return netip.Addr{}, fmt.Errorf("%v is a loopback, multicast or broadcast address; choose another", addr)
	}
	return addr, err
}

func interfaceName(value string) (string, error) {
	unfit := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/:%", r) }
	if strings.Trim(value, ".") == "" || len(value) > 15 || strings.ContainsFunc(value, unfit) {
		return "", errors.New("want 1 to 15 characters, without spaces or any of / : %")
	}
	return value, nil
}

func isSpeed(word string) bool { return word != "" && strings.Trim(word, "0123456789") == "" }

// isDevice also takes a device that is not there yet, if its name leaves no
// doubt, since persist waits for it.
func isDevice(word string) bool {
	for _, prefix := range []string{"rfc2217://", "/", "./", "../", "tty", "serial", "pts/", "rfcomm", "gsmtty", "wwan"} {
		if strings.HasPrefix(word, prefix) && (strings.Contains(word, "/") || !strings.Contains(word, ":")) {
			return true
		}
	}
	info, err := os.Stat("/dev/" + word)
	return err == nil && info.Mode()&fs.ModeCharDevice != 0
}

func devicePath(word string) string {
	if strings.HasPrefix(word, "/") || strings.HasPrefix(word, ".") || strings.Contains(word, "://") {
		return word
	}
	return "/dev/" + word
}
