package chat

import (
	"cmp"
	"errors"
	"os"
	"strings"
)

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
