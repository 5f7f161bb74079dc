package ptyline

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"pppq/testbench/line"
)

// Options describe one run of a line.
type Options struct {
	// Names are the symbolic links to make, to the ptys at A and at B.
	Names [2]string
	Seed  uint64
	// Settings are indexed by direction.
	Settings [2]line.Settings
	Schedule []Scheduled
	// Duration ends the run, unless it is zero.
	Duration time.Duration
	// Commands are read from Input, and from a FIFO at Control if that is set.
	Input   io.Reader
	Control string
	// Log is told of the start and of each change.
	Log io.Writer
}

// session is a running line.
type session struct {
	Options
	pair  *Pair
	start time.Time
}

// Run runs a line until ctx ends, its time is up or it is told to quit. It
// removes what it made, and returns the ground truth.
func Run(ctx context.Context, o Options) (Truth, error) {
	ctx, cancel := surviveShell(ctx)
	defer cancel()

	commands := make(chan string)
	if o.Control != "" {
		fifo, done, err := openControl(o.Control)
		if err != nil {
			return Truth{}, err
		}
		defer done()
		go readCommands(ctx, fifo, commands)
	}

	for _, name := range o.Names {
		clearStale(name)
	}
	pair, err := OpenPair(line.Config{Seed: o.Seed, AtoB: o.Settings[line.AtoB], BtoA: o.Settings[line.BtoA]})
	if err != nil {
		return Truth{}, err
	}
	defer pair.Close()
	// The names come last, so that a script can take them as the sign to start.
	for i, device := range pair.Devices() {
		if err := link(device, o.Names[i]); err != nil {
			return Truth{}, err
		}
		defer unlink(device, o.Names[i])
	}

	s := &session{Options: o, pair: pair, start: time.Now()}
	s.greet()
	go readCommands(ctx, o.Input, commands) // may outlast us: nothing wakes a read of standard input
	s.serve(ctx, commands)
	return s.truth(), nil
}

func (s *session) serve(ctx context.Context, commands <-chan string) {
	var timeUp <-chan time.Time
	if s.Duration > 0 {
		timeUp = time.After(s.Duration)
	}
	schedule := slices.SortedStableFunc(slices.Values(s.Schedule), func(a, b Scheduled) int { return cmp.Compare(a.At, b.At) })
	for {
		var due <-chan time.Time
		if len(schedule) > 0 {
			due = time.After(schedule[0].At - time.Since(s.start))
		}
		select {
		case <-ctx.Done():
			return
		case <-timeUp:
			return
		case <-due:
			s.change(schedule[0].Change)
			schedule = schedule[1:]
		case command := <-commands:
			if command == "quit" {
				return
			}
			s.obey(command)
		}
	}
}

func (s *session) obey(command string) {
	switch command {
	case "status":
		_ = s.truth().WriteTable(s.Log)
	case "help":
		fmt.Fprint(s.Log, commandHelp)
	case tooLong:
		s.logf("ignored: the line is too long for a command")
	default:
		change, err := ParseChange(command)
		if err != nil {
			s.logf("ignored: %v", err)
			return
		}
		s.change(change)
	}
}

const commandHelp = `  drop-frame=30% delay=1s   change settings, named as the flags are
  a-to-b cut                change one direction (or b-to-a)
  mend                      clear every fault
  status                    show the account so far
  quit                      stop, and print the account
`

func (s *session) change(c Change) {
	c.Apply(&s.Settings)
	for _, d := range directions {
		s.pair.Line.Set(d, s.Settings[d])
	}
	s.logSettings()
}

func (s *session) greet() {
	devices := s.pair.Devices()
	fmt.Fprintf(s.Log, "A is %q (%s)\nB is %q (%s)\n", s.Names[0], devices[0], s.Names[1], devices[1])
	fmt.Fprintf(s.Log, "Simulating with seed %d. Type help for commands; Ctrl-C stops.\n", s.Seed)
	s.logSettings()
}

func (s *session) logSettings() {
	if s.Settings[line.AtoB] == s.Settings[line.BtoA] {
		s.logf("both    %s", describe(s.Settings[line.AtoB]))
		return
	}
	for _, d := range directions {
		s.logf("%v  %s", d, describe(s.Settings[d]))
	}
}

func (s *session) logf(format string, args ...any) {
	fmt.Fprintf(s.Log, "%7.1f s  %s\n", time.Since(s.start).Seconds(), fmt.Sprintf(format, args...))
}
