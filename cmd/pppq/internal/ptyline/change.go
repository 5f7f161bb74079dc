package ptyline

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"pppq/cmd/pppq/internal/console"
	"pppq/testbench/line"
)

var directions = []line.Direction{line.AtoB, line.BtoA}

// Change is an edit to a line's settings, such as "a-to-b drop-frame=30%".
// What it does not name stays as it is.
type Change struct {
	edits []edit
}

type edit struct {
	to    []line.Direction
	apply func(*line.Settings) // nil for a rule
	rule  *line.FrameRule
	mends bool
}

func (e edit) where() string {
	if len(e.to) == 1 {
		return e.to[0].String()
	}
	return "both"
}

// ParseChange reads words that are separated by spaces or commas. Each is a
// setting as NAME=VALUE, "cut", "mend", frame=RULE, or the direction of the words
// after it.
func ParseChange(text string) (Change, error) {
	var c Change
	to := directions
	for _, word := range strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		switch word {
		case line.AtoB.String():
			to = []line.Direction{line.AtoB}
		case line.BtoA.String():
			to = []line.Direction{line.BtoA}
		case "mend":
			c.edits = append(c.edits, edit{to: to, apply: mend, mends: true})
		default:
			e, err := parseWord(word)
			if err != nil {
				return Change{}, err
			}
			e.to = to
			c.edits = append(c.edits, e)
		}
	}
	if len(c.edits) == 0 {
		return Change{}, errors.New("nothing to change; name a setting, as in drop-frame=30%")
	}
	return c, nil
}

func parseWord(word string) (edit, error) {
	name, text, hasValue := strings.Cut(word, "=")
	if name == "frame" {
		rule, err := line.ParseFrameRule(text)
		if err != nil {
			return edit{}, fmt.Errorf("frame=%.60q: %w", text, err)
		}
		return edit{rule: &rule}, nil
	}
	i := slices.IndexFunc(Settings, func(s Setting) bool { return s.Name == name })
	if i < 0 {
		var names []string
		for _, s := range Settings {
			names = append(names, s.Name)
		}
		return edit{}, fmt.Errorf("unknown setting %.40q; use %s, frame or mend", name, strings.Join(names, ", "))
	}
	setting := Settings[i]
	if !hasValue {
		text = setting.Bare
		if text == "" {
			return edit{}, fmt.Errorf("%s needs a value: write %s=%s", name, name, setting.Value)
		}
	}
	if err := setting.Apply(new(line.Settings), text); err != nil {
		return edit{}, fmt.Errorf("%s=%.40q: %w", name, text, err)
	}
	return edit{apply: func(s *line.Settings) { _ = setting.Apply(s, text) }}, nil
}

// mend clears every fault, and leaves the line's shape.
func mend(s *line.Settings) {
	*s = line.Settings{
		Baud: s.Baud, Delay: s.Delay, Buffer: s.Buffer, Ignore: s.Ignore, FramingErrors: s.FramingErrors,
		AirBaud: s.AirBaud, Overflow: s.Overflow, Packet: s.Packet, HalfDuplex: s.HalfDuplex,
		Bus: s.Bus, Echo: s.Echo, Turn: s.Turn,
	}
}

// Apply edits the settings of both directions.
func (c Change) Apply(settings *[2]line.Settings) {
	for _, e := range c.edits {
		for _, d := range e.to {
			if e.apply != nil {
				e.apply(&settings[d])
			}
		}
	}
}

// applyRules edits the faults by frame of both directions.
func (c Change) applyRules(faults *[2]line.FrameFaults) {
	for _, e := range c.edits {
		for _, d := range e.to {
			switch {
			case e.mends:
				faults[d].Clear()
			case e.rule != nil:
				faults[d].Add(*e.rule)
			}
		}
	}
}

// Scheduled is a change for a time after the line starts.
type Scheduled struct {
	At time.Duration
	Change
}

// ParseScheduled reads a time and a change, such as "10s a-to-b cut".
func ParseScheduled(text string) (Scheduled, error) {
	at, rest, err := console.CutTime(text)
	if err != nil {
		return Scheduled{}, err
	}
	change, err := ParseChange(rest)
	return Scheduled{at, change}, err
}
