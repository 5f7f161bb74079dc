// Package ptphost makes a Linux host speak PTP: it gathers the facts of its
// interfaces, and takes the probes that it forwards out of the kernel's hands.
package ptphost

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"pppq/pppd/control"
)

// Config says how to serve.
type Config struct {
	// Interfaces are those on which probes and requests are taken; none means all.
	Interfaces []string
	Speeds     Speeds
	// Port is the receiver's, for feedback.
	Port uint16
	// Log is given a line for each change, and for some failures.
	Log func(format string, args ...any)
}

// Speeds overrides the speeds of interfaces, in bit/s. It is a flag's value.
type Speeds map[string]uint64

// Set takes NAME=RATE.
func (s Speeds) Set(word string) error {
	name, text, ok := strings.Cut(word, "=")
	if !ok || name == "" {
		return errors.New("want an interface and its speed, such as eth0=20M")
	}
	var rate Rate
	if err := rate.Set(text); err != nil {
		return err
	}
	s[name] = uint64(rate)
	return nil
}

func (Speeds) String() string { return "" }

// Type names the value in help.
func (Speeds) Type() string { return "NAME=RATE" }

// Rate is a speed in bit/s. It is a flag's value.
type Rate uint64

// Set takes a number, which may end in k, M or G.
func (r *Rate) Set(word string) error {
	unit := 1.0
	for suffix, size := range map[string]float64{"k": 1e3, "m": 1e6, "g": 1e9} {
		if len(word) > 1 && strings.EqualFold(word[len(word)-1:], suffix) {
			unit = size
		}
	}
	if unit > 1 {
		word = word[:len(word)-1]
	}
	n, err := strconv.ParseFloat(word, 64)
	n *= unit
	if err != nil || !(n >= 1 && n <= 1e15) {
		return errors.New("want a speed in bit/s, such as 9600, 64k or 2.5M")
	}
	*r = Rate(math.Round(n))
	return nil
}

func (r Rate) String() string { return strconv.FormatUint(uint64(r), 10) }

// Type names the value in help.
func (Rate) Type() string { return "RATE" }

// lineSpeed is the bit/s that a PPP link can really carry, or 0 if that is not
// known. Start and stop bits take a fifth of the baud rate.
func lineSpeed(link control.Status) uint64 {
	baud := 0
	if link.Speed != nil {
		baud = *link.Speed
	}
	// The learnt rate is an estimate: it wins only where the port is plainly not
	// what limits the line.
	if link.Rate != nil && math.Abs(float64(*link.Rate-baud)) > 0.05*float64(baud) {
		baud = *link.Rate
	}
	return uint64(max(0, baud)) * 8 / 10
}
