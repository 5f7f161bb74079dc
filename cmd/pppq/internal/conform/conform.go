// Package conform tests the far end of a line against PPP's RFCs. It builds its
// frames by hand and does not use our own automaton, which is one of the things
// that it tests.
//
// A check that a packet is discarded does not wait for silence. It sends a good
// packet after the bad one: a line keeps order, so the answer to the second
// shows that there will be none to the first.
package conform

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"time"
)

// The defaults of Config.
const (
	DefaultTimeout  = time.Second
	DefaultRecovery = 12 * time.Second
)

// Config describes a run.
type Config struct {
	// Speed is the line's baud rate, or zero if it is unknown or has none.
	Speed int
	// Timeout is how long the far end may take to answer. Recovery is how long it
	// may take to start, and to come back after a crash or a hang-up. FirstWait,
	// if longer, holds for the start.
	Timeout, Recovery, FirstWait time.Duration
	// Local is our address. Remote is given to a far end that asks for one.
	Local, Remote netip.Addr
	// User and Password are what the far end proves, or asks us to. They may be empty.
	User, Password string
	// Only, if set, chooses checks by name. Skip leaves some out.
	Only, Skip *regexp.Regexp
	// OnCheck, if set, is told of each check as it ends, unless the run is incomplete.
	// Trace is told of each frame.
	OnCheck func(Check)
	Trace   func(text string)
}

// level is how strongly a clause asks for something (RFC 1661 §1.1).
type level string

const (
	must   level = "must"
	should level = "should"
)

// check is one test of one clause.
type check struct {
	name, clause string
	level        level
	// rule is what the clause asks for, in a sentence.
	rule string
	run  func(*tester)
	// slow means that it waits for one of the far end's timers. endsLink means that
	// a sound far end may hang up, and need not come back.
	slow, endsLink bool
}

// checks are in the order in which they run. The first need no renegotiation,
// which some small stacks lack, and the last may end the far end's program.
var checks = slices.Concat(
	openLinkChecks, framingChecks, negotiationChecks, compressionChecks,
	ipcpChecks, reportChecks, clientChecks, serverChecks, harshChecks, finalChecks,
)

// Run runs the checks on port, and closes it. The error is for a port that
// failed, or a context that ended: the report then has the checks so far.
func Run(ctx context.Context, port io.ReadWriteCloser, config Config) (Report, error) {
	config.Timeout, config.Recovery = cmp.Or(config.Timeout, DefaultTimeout), cmp.Or(config.Recovery, DefaultRecovery)
	chosen := config.chosen()
	t := newTester(ctx, port, config)
	defer t.wire.close()
	report, start := Report{Checks: []Check{}}, time.Now()

	var absent string // why the remaining checks cannot run
	previous := check{name: "the start"}
	for _, c := range chosen {
		began := time.Now()
		result := Check{Result: Skipped, Reason: new(absent)}
		attempted := absent == ""
		if attempted {
			var linkUp bool
			result, linkUp = t.run(c)
			if !linkUp {
				absent = report.lose(&result, previous, t.everOpened)
			}
			if result.Result != Skipped {
				previous = c
			}
		}
		if t.wire.err != nil {
			break
		}
		result.Name, result.Clause, result.Level, result.Rule = c.name, c.clause, string(c.level), c.rule
		result.Duration = seconds(time.Since(began))
		report.add(result)
		if config.OnCheck != nil && (attempted || report.Incomplete == nil) {
			config.OnCheck(result)
		}
	}
	report.Duration = seconds(time.Since(start))
	if t.wire.err != nil {
		report.Incomplete = new("the run was cut short")
	}
	return report, t.wire.err
}

// ErrNoChecks is Config.Check's error.
var ErrNoChecks = errors.New("no check is left to run")

// Check returns ErrNoChecks if Only and Skip leave none.
func (c Config) Check() error {
	if len(c.chosen()) == 0 {
		return ErrNoChecks
	}
	return nil
}

func (c Config) chosen() []check {
	return slices.DeleteFunc(slices.Clone(checks), func(each check) bool {
		return c.Only != nil && !c.Only.MatchString(each.name) || c.Skip != nil && c.Skip.MatchString(each.name)
	})
}

// lose records that LCP would not open for a check, and returns the reason to
// give for skipping the rest.
func (r *Report) lose(result *Check, previous check, everOpened bool) string {
	if !everOpened {
		r.Incomplete = new("LCP never opened")
		return *r.Incomplete
	}
	reason := "the far end did not come back after " + previous.name
	if !previous.endsLink {
		r.Incomplete = &reason
	}
	*result = Check{Result: Skipped, Reason: &reason}
	return reason
}

// run runs one check on an open link. A failure must happen twice, so that
// noise on the line or a chance reset is not held against the far end.
func (t *tester) run(c check) (result Check, linkUp bool) {
	if opening := t.try((*tester).ensureOpen); opening.Result != Pass {
		return opening, false
	}
	result = t.try(c.run)
	if result.Result == Fail && !c.slow && !c.endsLink {
		// If it does not come back, the next check says so.
		t.gone = t.try((*tester).ensureOpen).Result != Pass
		if !t.gone {
			first := result
			result = t.try(c.run)
			if result.Result == Pass {
				result.Warning = new("it failed once, and passed when tried again: got " + *first.Got)
			}
		}
	}
	if result.Result == Fail && c.level == should {
		result.Result, result.Warning = Pass, new(fmt.Sprintf("%s recommends otherwise", c.clause))
	}
	return result, true
}

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }
