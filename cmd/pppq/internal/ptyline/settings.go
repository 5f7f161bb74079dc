package ptyline

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/console"
	"pppq/testbench/line"
)

// Setting is one property of a direction, under the name that flags and
// changes share.
type Setting struct {
	Name string
	// Value names the argument in help. Bare stands in for one that is left out.
	Value, Bare string
	Help        string

	parse func(s *line.Settings, text string) error
	show  func(s line.Settings) string
}

// Settings lists them all.
var Settings = []Setting{
	setting("baud", "N", "bits a second, 10 to a byte; 0 is unpaced",
		func(s *line.Settings) *int { return &s.Baud }, wholeNumber(1e9), strconv.Itoa),
	setting("delay", "TIME", "one-way delay, such as 250ms",
		func(s *line.Settings) *time.Duration { return &s.Delay }, console.ParseTime, time.Duration.String),
	setting("buffer", "BYTES", "hidden buffer in front of the line",
		func(s *line.Settings) *int { return &s.Buffer }, wholeNumber(64<<20), strconv.Itoa),
	setting("air-baud", "N", "a radio's speed on the air, where baud is\nits port's",
		func(s *line.Settings) *int { return &s.AirBaud }, wholeNumber(1e9), strconv.Itoa),
	setting("overflow", "", "a radio drops what does not fit its buffer",
		func(s *line.Settings) *bool { return &s.Overflow }, parseSwitch, strconv.FormatBool),
	setting("packet", "BYTES", "the most that a radio sends at a time",
		func(s *line.Settings) *int { return &s.Packet }, wholeNumber(64<<10), strconv.Itoa),
	setting("half-duplex", "", "radios take turns, a packet each",
		func(s *line.Settings) *bool { return &s.HalfDuplex }, parseSwitch, strconv.FormatBool),
	setting("bus", "", "lose what both ends send at once",
		func(s *line.Settings) *bool { return &s.Bus }, parseSwitch, strconv.FormatBool),
	setting("echo", "", "a bus on which each end hears itself",
		func(s *line.Settings) *bool { return &s.Echo }, parseSwitch, strconv.FormatBool),
	setting("turn", "TIME", "how long half duplex or a bus takes to turn",
		func(s *line.Settings) *time.Duration { return &s.Turn }, console.ParseTime, time.Duration.String),
	setting("bit-error-rate", "P", "chance that each bit is inverted",
		func(s *line.Settings) *float64 { return &s.BitErrorRate }, parseChance, showChance),
	setting("framing-errors", "", "bit errors also hit start and stop bits,\nwhich loses the byte",
		func(s *line.Settings) *bool { return &s.FramingErrors }, parseSwitch, strconv.FormatBool),
	setting("burst", "GOOD/BAD/P", "mean times good and bad, and the bit error\nrate while bad, such as 10s/200ms/1e-2",
		func(s *line.Settings) *line.Burst { return &s.Burst }, parseBurst, showBurst),
	setting("drop-byte", "P", "chance that each byte vanishes",
		func(s *line.Settings) *float64 { return &s.DropByte }, parseChance, showChance),
	setting("insert-byte", "P", "chance of a random byte before each byte",
		func(s *line.Settings) *float64 { return &s.InsertByte }, parseChance, showChance),
	setting("drop-frame", "P", "chance that each frame vanishes",
		func(s *line.Settings) *float64 { return &s.DropFrame }, parseChance, showChance),
	setting("drop-packet", "P", "chance that each of a radio's packets vanishes",
		func(s *line.Settings) *float64 { return &s.DropPacket }, parseChance, showChance),
	setting("cut", "", "let nothing through",
		func(s *line.Settings) *bool { return &s.Cut }, parseSwitch, strconv.FormatBool),
	setting("seven-bit", "", "clear the top bit of each byte",
		func(s *line.Settings) *bool { return &s.SevenBit }, parseSwitch, strconv.FormatBool),
	setting("swallow", "HEX", "control characters that vanish, as an\nasyncmap: a0000 is XON and XOFF",
		func(s *line.Settings) *uint32 { return &s.Swallow }, parseACCM, showACCM),
	setting("accm", "HEX", "control characters that the receiver\ndiscards; it affects only the account",
		func(s *line.Settings) *uint32 { return &s.Ignore }, parseACCM, showACCM),
}

func setting[T any](name, value, help string, field func(*line.Settings) *T, parse func(string) (T, error), show func(T) string) Setting {
	s := Setting{Name: name, Value: value, Help: help}
	if value == "" {
		s.Bare = "true"
	}
	s.parse = func(to *line.Settings, text string) (err error) {
		*field(to), err = parse(text)
		return err
	}
	s.show = func(from line.Settings) string { return show(*field(&from)) }
	return s
}

// Apply reads text into its place in to.
func (s Setting) Apply(to *line.Settings, text string) error { return s.parse(to, text) }

// describe gives the words that would turn a perfect, unpaced line into s.
func describe(s line.Settings) string {
	var words []string
	for _, setting := range Settings {
		switch text := setting.show(s); {
		case text == setting.Bare:
			words = append(words, setting.Name)
		case text != setting.show(line.Settings{}) || setting.Name == "baud":
			words = append(words, setting.Name+"="+text)
		}
	}
	return strings.Join(words, " ")
}

func wholeNumber(limit int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 || n > limit {
			return 0, fmt.Errorf("want a whole number from 0 to %d", limit)
		}
		return n, nil
	}
}

func parseChance(text string) (float64, error) {
	number, percent := strings.CutSuffix(text, "%")
	p, err := strconv.ParseFloat(number, 64)
	if percent {
		p /= 100
	}
	if err == nil && p >= 0 && p <= 1 {
		return p, nil
	}
	return 0, errors.New("want a chance from 0 to 1, such as 0.3, 30% or 1e-5")
}

func showChance(p float64) string { return strconv.FormatFloat(p, 'g', 12, 64) }

func parseBurst(text string) (line.Burst, error) {
	if text == "off" {
		return line.Burst{}, nil
	}
	if parts := strings.Split(text, "/"); len(parts) == 3 {
		good, err1 := console.ParseTime(parts[0])
		bad, err2 := console.ParseTime(parts[1])
		p, err3 := parseChance(parts[2])
		if errors.Join(err1, err2, err3) == nil && good > 0 && bad > 0 {
			return line.Burst{Good: good, Bad: bad, BitErrorRate: p}, nil
		}
	}
	return line.Burst{}, errors.New("want two times and a bit error rate, such as 10s/200ms/1e-2, or off")
}

func showBurst(b line.Burst) string {
	return fmt.Sprintf("%v/%v/%s", b.Good, b.Bad, showChance(b.BitErrorRate))
}

func parseSwitch(text string) (bool, error) {
	switch text {
	case "on", "true":
		return true, nil
	case "off", "false":
		return false, nil
	}
	return false, errors.New("want on or off")
}

func parseACCM(text string) (uint32, error) {
	m, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(text), "0x"), 16, 32)
	if err != nil {
		return 0, errors.New("want up to 8 hexadecimal digits, such as a0000")
	}
	return uint32(m), nil
}

func showACCM(m uint32) string { return fmt.Sprintf("%08x", m) }
