package chat

import (
	"fmt"
	"io"
)

const maxLogLine = 80

// transcript is all that a dialogue tells its user: the log, in chat(8)'s
// words, and the modem's text, with control characters made visible.
type transcript struct {
	options
	stderr io.Writer
	syslog func(string) // nil if there is none

	unlogged []byte // the modem's current line
	midLine  bool   // the last character echoed did not end a line
	afterCR  bool
}

func newTranscript(opts options, stderr io.Writer, syslog func(string)) *transcript {
	return &transcript{options: opts, stderr: stderr, syslog: syslog}
}

func (t *transcript) print(s string) { fmt.Fprint(t.stderr, s) }

func (t *transcript) log(line string) {
	if t.syslog != nil {
		t.syslog(line)
	}
	if t.toStderr {
		t.print(line + "\n")
	}
}

// complain shows a mistake to whoever made it, and not only to syslog.
func (t *transcript) complain(line string) {
	t.log(line)
	if !t.toStderr {
		t.print("chat: " + line + "\n")
	}
}

// trace logs a step of the script, if -v asks for that.
func (t *transcript) trace(format string, args ...any) {
	if t.verbose {
		t.log(fmt.Sprintf(format, args...))
	}
}

func (t *transcript) received(c byte) {
	if t.echo || t.showModem {
		switch {
		case c != '\r' && c != '\n':
			t.print(visible(string(c)))
		case c == '\r' || !t.afterCR:
			t.print("\n")
		}
		t.midLine, t.afterCR = c != '\r' && c != '\n', c == '\r'
	}
	if c != '\n' {
		t.unlogged = append(t.unlogged, c)
	}
	if c == '\n' || len(t.unlogged) == maxLogLine {
		t.flush()
	}
}

func (t *transcript) flush() {
	if len(t.unlogged) > 0 {
		t.trace("%s", visible(string(t.unlogged)))
	}
	t.unlogged = t.unlogged[:0]
}

// verdict logs how an expect string's wait ended.
func (t *transcript) verdict(text string) {
	t.flush()
	t.trace(" -- %s", text)
}

func (t *transcript) finish() {
	if t.midLine {
		t.print("\n")
	}
}
