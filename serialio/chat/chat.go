// Package chat holds dialogues with modems. It takes the options and scripts of
// chat(8), sends the same bytes, and ends with the same statuses.
//
// Run holds a dialogue on a line that the caller has opened, and on Linux, Main
// is the whole command. Check finds slips in a script. Recover brings back a
// modem that was left in a call.
package chat

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// Line is the way to a modem, such as a *serialio.Port or a net.Conn. Its
// methods SetWriteDeadline(time.Time), Break(time.Duration) and SetDTR(bool),
// each returning an error, are used if it has them.
type Line interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
}

// The termination codes of chat(8).
const (
	statusInvalid    = 1
	statusFailed     = 2
	statusTimeout    = 3
	statusFirstAbort = 4
)

// Error is the reason that a dialogue failed.
type Error struct {
	// Status is chat(8)'s exit status: 1 for a bad option or script, 2 for a
	// signal or a fault, 3 for a timeout, and from 4 on, the ABORT strings.
	Status int

	text  string
	cause error
}

func (e *Error) Error() string { return e.text }

// Unwrap returns the reason that a file could not be read, or else nil.
func (e *Error) Unwrap() error { return e.cause }

func failure(status int, format string, args ...any) *Error {
	return &Error{Status: status, text: fmt.Sprintf(format, args...)}
}

func exitStatus(err error) int {
	if err == nil {
		return 0
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return statusFailed
}

// Explain says what an exit status of chat(8) means, or returns "" if chat
// never fails with it.
func Explain(status int) string {
	switch {
	case status == statusInvalid:
		return "chat was given a bad option or script, or could not send"
	case status == statusFailed:
		return "chat was interrupted, or could not use the port"
	case status == statusTimeout:
		return "the modem did not give the expected answer in time"
	case status >= statusFirstAbort && status < statusFirstAbort+maxAborts:
		return fmt.Sprintf("the modem answered with ABORT string %d of the script", status-statusFirstAbort+1)
	}
	return ""
}

// Run holds the dialogue that args describe, in the words of chat(8)'s command
// line without the program's name. What the command would write to standard
// error goes to stderr, and nothing goes to syslog. Any error is an *Error.
//
// Run reads nothing beyond the last string that it expects, but for the rest of
// a REPORT line. It leaves the line with no deadlines.
func Run(ctx context.Context, line Line, args []string, stderr io.Writer) error {
	opts, script, err := prepare(args)
	if err != nil {
		return err
	}
	return newDialogue(opts, wire{ctx, line}, newTranscript(opts, stderr, nil)).run(script)
}
