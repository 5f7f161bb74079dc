package chat

import (
	"cmp"
	"slices"
)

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
