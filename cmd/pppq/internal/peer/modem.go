package peer

import (
	"bytes"
	"context"
	"regexp"
	"sync/atomic"
	"time"

	"pppq/internal/escape"
	"pppq/testbench/modem"
)

// secretCommand matches the commands that carry a PIN or a password.
var secretCommand = regexp.MustCompile(`(?i)(CPIN|CLCK|CPWD|AUTH|AUTHREQ|QICSGP|CSTT)=.*`)

func (p *peer) startModule(ctx context.Context) {
	config := *p.Modem
	config.Answer = func(call *modem.Call) {
		p.console.Logf("The board has dialled, with the APN %q", call.APN)
		p.call(ctx, call)
	}
	config.OnCommand = func(command string) {
		p.typing.unanswered.Store(0)
		p.log.Debug("rcvd " + escape.ASCII(secretCommand.ReplaceAllString(command, "$1=<hidden>")))
	}
	p.module = modem.New(config)
}

const (
	// commandPause is the silence before a command. Text inside a packet has none.
	commandPause = 100 * time.Millisecond
	// resetAfter is how many commands in a row show that the board has restarted.
	resetAfter = 3
)

// typing notices AT commands that nothing answers.
type typing struct {
	last       time.Time
	start      []byte // the first characters since a pause; nil if they are no command
	unanswered atomic.Int32
}

// watch takes what the board sends, and reports when resetAfter commands have
// gone unanswered with nothing else between them.
func (t *typing) watch(now time.Time, data []byte) bool {
	if now.Sub(t.last) >= commandPause {
		t.start = []byte{}
	}
	t.last = now
	for _, c := range data {
		switch {
		case c == '\r' || c == '\n':
			if bytes.EqualFold(t.start, []byte("AT")) {
				t.unanswered.Add(1)
			}
			t.start = nil
		case c < ' ' || c > '}' || c == '+' && len(t.start) == 0: // a frame, or an escape
			t.start = nil
			t.unanswered.Store(0)
		case t.start != nil && len(t.start) < len("AT"):
			t.start = append(t.start, c)
		}
	}
	return t.unanswered.CompareAndSwap(resetAfter, 0)
}

// watchedPort is the board's port, with an eye on what it types.
type watchedPort struct{ *peer }

func (p watchedPort) Write(b []byte) (int, error) { return p.port.Write(b) }

func (p watchedPort) Read(b []byte) (int, error) {
	n, err := p.port.Read(b)
	switch {
	case !p.typing.watch(time.Now(), b[:n]):
	case p.module == nil:
		p.console.Logf("The board is sending AT commands; to answer them, add --modem")
	case p.module.State().Fault != modem.Hangs:
		// A board that starts up resets its module by a pin, which we cannot see.
		p.console.Logf("The board is sending AT commands in mid-call, so it has restarted; rebooting the modem")
		p.module.Reboot()
	}
	return n, err
}
