package peer

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/console"
	"pppq/pppd"
	"pppq/testbench/line"
	"pppq/testbench/modem"
)

const (
	toBoard   = "to-board"
	fromBoard = "from-board"
)

const commandHelp = `  to-board=drop:ipcp:configure-ack:1   add a fault by frame, counted from now;
                     also from-board=RULE, or frame=RULE for each direction
  hangup             end the call with LCP's Terminate-Request
  mend               clear every fault
  quit               stop
`

const modemHelp = `  sim=absent registration=searching signal=-101 radio=off fault=hangs
                     change the modem's state, named as the flags are
  no-carrier         drop the call
  reboot             restart the modem
`

// Change is a list of words such as "registration=searching no-carrier".
type Change struct{ edits []edit }

type edit struct {
	text  string
	apply func(*peer)
}

// Setting is a word that takes a value, under the name that flags and changes share.
type Setting struct {
	Name, Value, Help string
	// OfModem means that it needs a module.
	OfModem bool

	parse func(value string) (func(*peer), error)
}

// Settings lists them all.
var Settings = []Setting{
	frameSetting(toBoard, "a fault by frame in what the board is sent", true, false),
	frameSetting(fromBoard, "a fault by frame in what the board sends", false, true),
	frameSetting("frame", "a fault by frame in each direction", true, true),
	stateSetting("sim", "the modem's SIM", func(s *modem.State) *modem.SIM { return &s.SIM },
		named(modem.SIMReady, modem.SIMAbsent, modem.SIMLocked, modem.SIMBlocked)),
	stateSetting("registration", "the network's view", func(s *modem.State) *modem.Registration { return &s.Registration },
		named(modem.Home, modem.Roaming, modem.Searching, modem.Denied, modem.PacketDenied)),
	stateSetting("radio", "the modem's radio", func(s *modem.State) *bool { return &s.RadioOff },
		[]choice[bool]{{"on", false}, {"off", true}}),
	stateSetting("fault", "the modem's failure", func(s *modem.State) *modem.Fault { return &s.Fault },
		append([]choice[modem.Fault]{{"none", modem.NoFault}}, named(modem.RefusesCalls, modem.FindsNoNetwork, modem.Hangs)...)),
	{Name: "signal", Value: "DBM", Help: "the modem's signal; below -113 there is none", OfModem: true, parse: parseSignal},
}

// actions are the words that take no value.
var actions = []struct {
	name    string
	ofModem bool
	apply   func(*peer)
}{
	{"hangup", false, func(p *peer) { p.hangUp(&pppd.Cause{Text: "User request"}, true) }},
	{"mend", false, (*peer).mend},
	{"no-carrier", true, func(p *peer) { p.module.HangUp() }},
	{"reboot", true, func(p *peer) { p.module.Reboot() }},
}

func (p *peer) mend() {
	p.toBoard.Clear()
	p.fromBoard.Clear()
	if p.module != nil {
		healthy := modem.New(modem.Config{}).State()
		p.module.Change(func(s *modem.State) { *s = healthy })
	}
}

func frameSetting(name, help string, outbound, inbound bool) Setting {
	return Setting{Name: name, Value: "RULE", Help: help, parse: func(value string) (func(*peer), error) {
		rule, err := line.ParseFrameRule(value)
		return func(p *peer) {
			if outbound {
				p.toBoard.Add(rule)
			}
			if inbound {
				p.fromBoard.Add(rule)
			}
		}, err
	}}
}

type choice[T any] struct {
	name  string
	value T
}

func named[T ~string](values ...T) []choice[T] {
	var choices []choice[T]
	for _, value := range values {
		choices = append(choices, choice[T]{string(value), value})
	}
	return choices
}

func stateSetting[T any](name, help string, field func(*modem.State) *T, choices []choice[T]) Setting {
	var names []string
	for _, c := range choices {
		names = append(names, c.name)
	}
	list := strings.Join(names, ", ")
	return Setting{Name: name, Value: "STATE", Help: help + ": " + list, OfModem: true, parse: func(value string) (func(*peer), error) {
		i := slices.Index(names, value)
		if i < 0 {
			return nil, errors.New("want one of " + list)
		}
		return func(p *peer) { p.module.Change(func(s *modem.State) { *field(s) = choices[i].value }) }, nil
	}}
}

func parseSignal(value string) (func(*peer), error) {
	dBm, err := strconv.Atoi(value)
	if err != nil || dBm < -140 || dBm > -20 {
		return nil, errors.New("want dBm from -140 to -20")
	}
	return func(p *peer) { p.module.Change(func(s *modem.State) { s.SignalDBm = dBm }) }, nil
}

// ParseChange reads words that are separated by spaces or commas.
func ParseChange(text string, haveModem bool) (Change, error) {
	var c Change
	for _, word := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
		apply, ofModem, err := parseWord(word)
		if err == nil && ofModem && !haveModem {
			err = errors.New("it needs --modem")
		}
		if err != nil {
			return Change{}, fmt.Errorf("%.60q: %w", word, err)
		}
		c.edits = append(c.edits, edit{word, apply})
	}
	if len(c.edits) == 0 {
		return Change{}, errors.New("nothing to change; name something, as in hangup")
	}
	return c, nil
}

func parseWord(word string) (apply func(*peer), ofModem bool, err error) {
	name, value, _ := strings.Cut(word, "=")
	var known []string
	for _, action := range actions {
		if action.name == word {
			return action.apply, action.ofModem, nil
		}
		known = append(known, action.name)
	}
	for _, setting := range Settings {
		if setting.Name == name {
			apply, err := setting.parse(value)
			return apply, setting.OfModem, err
		}
		known = append(known, setting.Name+"="+setting.Value)
	}
	return nil, false, errors.New("unknown; use " + strings.Join(known, ", "))
}

// Scheduled is a change for a time after the start.
type Scheduled struct {
	At time.Duration
	Change
}

// ParseScheduled reads a time and a change, such as "30s no-carrier".
func ParseScheduled(text string, haveModem bool) (Scheduled, error) {
	at, rest, err := console.CutTime(text)
	if err != nil {
		return Scheduled{}, err
	}
	change, err := ParseChange(rest, haveModem)
	return Scheduled{at, change}, err
}
