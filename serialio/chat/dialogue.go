package chat

import (
	"bytes"
	"cmp"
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

var keywords = map[string]func(d *dialogue, value string) error{
	"ABORT": func(d *dialogue, value string) error {
		if len(d.aborts) == maxAborts {
			return failure(statusFailed, "more than %d ABORT strings; drop some with CLR_ABORT", maxAborts)
		}
		d.aborts = append(d.aborts, d.note("abort on", value))
		return nil
	},
	"CLR_ABORT": func(d *dialogue, value string) error {
		d.aborts = without(d.aborts, d.note("clear abort on", value))
		return nil
	},
	"REPORT": func(d *dialogue, value string) error {
		d.reports.wanted = append(d.reports.wanted, d.note("report", value))
		return nil
	},
	"CLR_REPORT": func(d *dialogue, value string) error {
		d.reports.wanted = without(d.reports.wanted, d.note("clear report", value))
		return nil
	},
	"TIMEOUT": func(d *dialogue, value string) error {
		d.timeout = cmp.Or(seconds(d.toExpect(value)), defaultTimeout)
		d.out.trace("timeout set to %.0f seconds", d.timeout.Seconds())
		return nil
	},
	"ECHO": func(d *dialogue, value string) error {
		d.out.echo = value == "ON"
		return nil
	},
	"HANGUP": func(d *dialogue, value string) error {
		d.ignoreHangUp.Store(value == "OFF")
		return nil
	},
	"SAY": func(d *dialogue, value string) error {
		d.out.print(d.toSend(value).text)
		return nil
	},
}

// note expands a string to watch for, and logs it.
func (d *dialogue) note(what, s string) string {
	s = d.toExpect(s)
	d.out.trace("%s (%s)", what, visible(s))
	return s
}

func without(list []string, s string) []string {
	return slices.DeleteFunc(list, func(item string) bool { return item == s })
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

func isCommand(s string) bool { return strings.Contains(strings.ToUpper(s), "AT") }

// leaveDataMode hangs up a call that was left over, and repeats the command
// that it swallowed.
func (d *dialogue) leaveDataMode() error {
	d.commandMode = true
	d.out.flush()
	d.out.log("PPP came in answer to a command: the modem is still in data mode; hanging up the old call")
	if _, err := hangUp(d.wire, true); err != nil {
		return cmp.Or(d.interrupted(), error(failure(statusTimeout, "Failed: %v", err)))
	}
	return d.transmit(d.lastSent)
}

func (d *dialogue) send(s string) error {
	if name, ok := strings.CutPrefix(s, "@"); ok && strings.Trim(name, " \t") != "" {
		text, err := readFile(strings.TrimLeft(name, " \t"))
		if err != nil {
			return err
		}
		s = strings.TrimSuffix(text, "\n")
	}
	switch s {
	case "EOT":
		s = `^D\c`
	case "BREAK":
		s = `\K\c`
	}
	return d.transmit(d.toSend(s))
}

func (d *dialogue) transmit(e expansion) error {
	d.lastSent = e
	if e.secret {
		d.out.trace("send (??????)")
	} else {
		d.out.trace("send (%s)", visible(e.text))
	}
	deadline := after(d.timeout)
	for i := 0; i < len(e.text); i++ {
		if e.text[i] == '\\' && i+1 < len(e.text) {
			i++
			switch e.text[i] {
			case 'd':
				d.wire.sleep(longPause)
				continue
			case 'p':
				// chat(8) pauses for less than its manual says, so a script
				// may have left no time for this.
				d.wire.sleep(shortPause)
				deadline = after(d.timeout)
				continue
			case 'K':
				d.wire.sendBreak()
				continue
			}
		}
		d.wire.sleep(typingDelay)
		if err := d.wire.write([]byte{e.text[i]}, deadline); err != nil {
			return cmp.Or(d.interrupted(), d.unsent(err))
		}
	}
	return nil
}

func (d *dialogue) unsent(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return failure(statusInvalid, "Failed: could not send within %v; check flow control, and that pauses fit in the timeout", d.timeout)
	}
	return failure(statusInvalid, "Failed: could not send: %v", err)
}
