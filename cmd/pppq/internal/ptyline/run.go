package ptyline

import (
	"context"
	"fmt"

	"pppq/cmd/pppq/internal/boardport"
	"pppq/cmd/pppq/internal/console"
	"pppq/serialio"
	"pppq/testbench/line"
)

// Options describe one run of a line. Its log is told of the start and of each change.
type Options struct {
	console.Options
	// Names are those of A and B. The first Ports of them are ports to open, with
	// PortConfig. The others are symbolic links to make, to new ptys.
	Names      [2]string
	Ports      int
	PortConfig serialio.Config
	Seed       uint64
	// Settings are indexed by direction. Initial changes hold from the start.
	Settings [2]line.Settings
	Initial  []Change
	Schedule []Scheduled
}

// session is a running line.
type session struct {
	Options
	console *console.Console
	pair    *Pair
}

// Run runs a line until ctx ends, its time is up or it is told to quit. It
// removes what it made, and returns the ground truth.
func Run(ctx context.Context, o Options) (Truth, error) {
	ctx, c, err := console.Open(ctx, o.Options)
	if err != nil {
		return Truth{}, err
	}
	defer c.Close()
	s := &session{Options: o, console: c, pair: new(Pair)}
	for _, change := range o.Initial {
		change.Apply(&s.Settings)
		change.applyRules(&s.pair.faults)
	}
	// The names come after the FIFO, so that a script can take them as the sign to start.
	if err := s.openPorts(ctx); err != nil {
		return Truth{}, err
	}
	s.pair.Line = line.New(line.Config{Seed: o.Seed, AtoB: s.Settings[line.AtoB], BtoA: s.Settings[line.BtoA]})
	s.greet()
	for _, d := range directions {
		s.pair.faults[d].OnStrike = func(rule line.FrameRule, nth int) { c.Logf("%v  frame=%v struck number %d", d, rule, nth) }
	}
	s.pair.start()
	defer s.pair.Close()

	var schedule []console.Event
	for _, entry := range o.Schedule {
		schedule = append(schedule, console.Event{At: entry.At, Do: func() { s.change(entry.Change) }})
	}
	c.Serve(ctx, schedule, s.obey)
	return s.truth(), nil
}

func (s *session) openPorts(ctx context.Context) (err error) {
	for _, name := range s.Names[s.Ports:] {
		boardport.ClearStale(name)
	}
	ports := &s.pair.ports
	for i, name := range s.Names {
		if i < s.Ports {
			config := s.PortConfig
			config.Speed = s.Settings[i].Baud
			ports[i], err = boardport.Open(ctx, name, config)
		} else {
			ports[i], err = boardport.OpenPty(name)
		}
		if err != nil {
			for _, opened := range ports[:i] {
				_ = opened.Close()
			}
			return err
		}
	}
	return nil
}

func (s *session) obey(command string) error {
	switch command {
	case "status":
		_ = s.truth().WriteTable(s.console)
	case "help":
		fmt.Fprint(s.console, commandHelp)
	default:
		change, err := ParseChange(command)
		if err != nil {
			return err
		}
		s.change(change)
	}
	return nil
}

const commandHelp = `  drop-frame=30% delay=1s   change settings, named as the flags are
  a-to-b cut                change one direction (or b-to-a)
  frame=drop:lcp:echo-reply:2-4   add a fault by frame, counted from now
  mend                      clear every fault
  status                    show the account so far
  quit                      stop, and print the account
`

func (s *session) change(c Change) {
	c.Apply(&s.Settings)
	c.applyRules(&s.pair.faults)
	for _, d := range directions {
		s.pair.Line.Set(d, s.Settings[d])
	}
	s.logSettings(c)
}

func (s *session) greet() {
	devices := s.pair.Devices()
	fmt.Fprintf(s.console, "A is %q (%s)\nB is %q (%s)\n", s.Names[0], devices[0], s.Names[1], devices[1])
	fmt.Fprintf(s.console, "Simulating with seed %d. Type help for commands; Ctrl-C stops.\n", s.Seed)
	s.logSettings(s.Initial...)
}

// logSettings gives the settings as they are, and the rules that changes added.
func (s *session) logSettings(changes ...Change) {
	if s.Settings[line.AtoB] == s.Settings[line.BtoA] {
		s.console.Logf("both    %s", describe(s.Settings[line.AtoB]))
	} else {
		for _, d := range directions {
			s.console.Logf("%v  %s", d, describe(s.Settings[d]))
		}
	}
	for _, c := range changes {
		for _, e := range c.edits {
			if e.rule != nil {
				s.console.Logf("%-6s  frame=%v", e.where(), e.rule)
			}
		}
	}
}
