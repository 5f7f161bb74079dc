package diagnose

import (
	"fmt"

	"pppq/cmd/pppq/internal/figure"
	"pppq/internal/escape"
	"pppq/serialio"
)

// readCounts returns nil unless the line's driver counts errors.
func readCounts(line Line) *serialio.ErrorCounts {
	if port, ok := line.(interface {
		Errors() (serialio.ErrorCounts, error)
	}); ok {
		if counts, err := port.Errors(); err == nil {
			return &counts
		}
	}
	return nil
}

// notePort adds what the driver knows.
func (r *Result) notePort(line Line, before *serialio.ErrorCounts) {
	if port, ok := line.(interface {
		Lines() (serialio.Lines, error)
	}); ok {
		if l, err := port.Lines(); err == nil {
			r.ModemLines = new(ModemLines(l))
			state := map[bool]string{true: "on", false: "off"}
			r.note("Modem lines: CTS %s, DSR %s, DCD %s, RI %s.", state[l.CTS], state[l.DSR], state[l.DCD], state[l.RI])
			if r.Verdict == OK && !l.CTS {
				r.Advice += " CTS is off, so give nocrtscts, or nothing will be sent."
			}
			if r.Verdict == OK && !l.DCD {
				r.Advice += " DCD is off, so give the local option."
			}
		}
	}
	if now := readCounts(line); before != nil && now != nil {
		u := UART{
			Overruns: int(now.Overruns - before.Overruns), FramingErrors: int(now.Framing - before.Framing),
			ParityErrors: int(now.Parity - before.Parity), Breaks: int(now.Breaks - before.Breaks),
		}
		r.UART = &u
		r.note("The UART counted %s, %s, %s and %s.", figure.Plural(u.Overruns, "overrun"),
			figure.Plural(u.FramingErrors, "framing error"), figure.Plural(u.ParityErrors, "parity error"), figure.Plural(u.Breaks, "break"))
		if r.Verdict == Noisy && r.Fault == nil && u.Overruns > 0 {
			r.Advice = "Overruns are bytes that this machine was too slow to take: turn on RTS/CTS flow control, or lower the speed. " +
				"If errors remain: " + r.Advice
		}
	}
}

// NoteUsers adds the processes that have the port open without holding it.
func (r *Result) NoteUsers(users []serialio.User) {
	for _, u := range users {
		r.note("Process %d (%s) also has the port open. If it reads, it takes bytes meant for us.", u.PID, escape.ASCII(u.Command))
	}
}

// Held is the diagnosis of a port that another program holds.
func Held(busy *serialio.BusyError) Result {
	r := Result{Holder: &Holder{PID: figure.Known(busy.PID), Command: figure.Known(escape.ASCII(busy.Command))}}
	who := "a program that this user cannot see"
	if busy.PID != 0 {
		who = fmt.Sprintf("process %d", busy.PID)
	}
	if busy.Command != "" {
		who += " (" + escape.ASCII(busy.Command) + ")"
	}
	if busy.LockFile != "" {
		r.note("The lock file %s belongs to %s.", escape.ASCII(busy.LockFile), who)
	} else {
		r.note("The port is held for the sole use of %s.", who)
	}
	r.note("Nothing was sent.")
	advice := "Stop that program, or choose another port."
	switch {
	case busy.PID == 0:
		advice = "Diagnose as root to learn which program it is, and stop it. Or choose another port."
	case busy.Command == "ModemManager":
		advice = "Stop it with \"systemctl stop ModemManager\". To keep it off this port, set ID_MM_DEVICE_IGNORE in a udev rule."
	}
	r.conclude(Busy, "The port is in use by "+who+".", advice)
	return r
}
