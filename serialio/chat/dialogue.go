package chat

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	maxAborts = 50 // as in chat(8); it keeps the statuses apart from the shell's

	// Modems that find the baud rate from "AT" drop characters that come faster.
	typingDelay = 10 * time.Millisecond
	shortPause  = 100 * time.Millisecond // \p
	longPause   = time.Second            // \d
)

// dialogue is one run of a script.
type dialogue struct {
	options
	wire wire
	out  *transcript

	aborts       []string
	reports      reporter
	ignoreHangUp atomic.Bool

	lastSent expansion
	// commandMode is set once the modem has answered, or has been helped to.
	commandMode bool
}

func newDialogue(opts options, w wire, out *transcript) *dialogue {
	return &dialogue{options: opts, wire: w, out: out, reports: reporter{to: out.stderr}}
}

func (d *dialogue) run(s script) error {
	defer d.wire.clearDeadlines()
	for _, warning := range s.warnings() {
		d.out.complain("warning: " + warning)
	}
	if d.reportFile != "" {
		// chat(8) dials even if it cannot keep its reports.
		if f, err := os.OpenFile(d.reportFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666); err != nil {
			d.out.log("cannot keep reports: " + visible(err.Error()) + "; check the folder and its permissions")
		} else {
			defer f.Close()
			d.reports.to = f
		}
	}
	defer d.out.finish()
	defer d.reports.finish(d.wire)

	for pair := range slices.Chunk(s.words, 2) {
		if err := d.step(pair[0].text, pair[1:]); err != nil {
			return err
		}
	}
	return d.interrupted()
}

// step runs a keyword and its value, or an expect string and its reply. The
// last step of a script may have no second string.
func (d *dialogue) step(first string, rest []word) error {
	then, isKeyword := keywords[first]
	if !isKeyword {
		if err := d.expectAny(first); err != nil {
			return err
		}
		then = (*dialogue).send
	}
	if len(rest) == 0 {
		return nil
	}
	return then(d, rest[0].text)
}

// expectAny runs expect-subsend-subexpect-..., going on at each timeout.
func (d *dialogue) expectAny(chain string) error {
	// A script with its own way out of data mode is left to take it.
	d.commandMode = d.commandMode || strings.Contains(chain, escapeSequence)
	for chain != "" {
		var want, reply string
		want, chain, _ = cutUnescaped(chain, '-')
		err := d.expect(d.note("expect", want))
		if exitStatus(err) != statusTimeout || chain == "" {
			return err
		}
		reply, chain, _ = cutUnescaped(chain, '-')
		if err := d.send(reply); err != nil {
			return err
		}
	}
	return nil
}

func (d *dialogue) expect(want string) error {
	if want == "" {
		d.out.trace("got it")
		return nil
	}
	var seen []byte
	frames := newFrameWatch()
	for deadline := after(d.timeout); ; {
		raw, err := d.wire.readByte(deadline)
		if err != nil {
			return d.unanswered(want, seen, err)
		}
		if frames.sawPPP(raw) && !d.commandMode && isCommand(d.lastSent.text) {
			if err := d.leaveDataMode(); err != nil {
				return err
			}
			seen, deadline = nil, after(d.timeout)
			continue
		}

		c := raw & 0x7f // so that a far end with parity is understood
		seen = appendBounded(seen, c, len(want))
		d.out.received(c)
		d.reports.received(seen)
		if endsWith(seen, want) {
			d.commandMode = true
			d.out.verdict("got it")
			return nil
		}
		if i := slices.IndexFunc(d.aborts, func(s string) bool { return endsWith(seen, s) }); i >= 0 {
			d.out.verdict("failed")
			return failure(statusFirstAbort+i, "Failed (%s)", visible(d.aborts[i]))
		}
	}
}

func endsWith(seen []byte, s string) bool { return bytes.HasSuffix(seen, []byte(s)) }

// appendBounded appends c, and forgets all but a tail longer than need.
func appendBounded(seen []byte, c byte, need int) []byte {
	if keep := need + 1024; len(seen) >= 2*keep {
		seen = slices.Delete(seen, 0, len(seen)-keep)
	}
	return append(seen, c)
}

func (d *dialogue) unanswered(want string, seen []byte, err error) error {
	d.out.flush()
	if err := d.interrupted(); err != nil {
		return err
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return failure(statusTimeout, "Failed: the line hung up (%v) before %s came", err, visible(want))
	}
	d.out.trace("alarm")
	advice := "the modem said something else, which -v shows"
	if len(seen) == 0 {
		advice = "nothing at all came"
		if !d.commandMode {
			advice += "; check the port, its speed and flow control, and the modem's power"
		}
	}
	return failure(statusTimeout, "Failed: no %s within %v: %s", visible(want), d.timeout, advice)
}

func (d *dialogue) interrupted() error {
	if cause := context.Cause(d.wire.ctx); cause != nil {
		return failure(statusFailed, "Failed: %v", cause)
	}
	return nil
}
