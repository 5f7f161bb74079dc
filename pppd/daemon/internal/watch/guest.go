package watch

import (
	"bufio"
	"context"
	"strings"
	"sync"
	"time"

	"pppq/internal/at"
)

const (
	// longestCommand is far more than V.250 §5.2.1 asks a modem to take.
	longestCommand = 2048
	// textTime is how long a program may take over the text of an SMS.
	textTime = time.Minute
	// guestBacklog is how much waits for a program that does not read. More is lost.
	guestBacklog = 16 << 10

	endOfText, cancelText = 0x1a, 0x1b // Ctrl-Z and ESC (TS 27.005 §3.5.1)
)

// A Guest is another program's way to the module, usually a pty. Its commands take
// turns with the daemon's on the command channel, so it needs no third channel.
type Guest struct {
	line   at.Line
	input  *bufio.Reader
	output chan byte
}

// NewGuest serves line, once Serve is called.
func NewGuest(line at.Line) *Guest {
	return &Guest{line: line, input: bufio.NewReader(line), output: make(chan byte, guestBacklog)}
}

// Serve relays commands until the line is closed. session returns nil while there is none.
func (g *Guest) Serve(ctx context.Context, session func() *Session) {
	var writer sync.WaitGroup
	defer writer.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	writer.Go(func() {
		for {
			select {
			case b := <-g.output:
				burst := []byte{b}
				for len(g.output) > 0 {
					burst = append(burst, <-g.output)
				}
				_, _ = g.line.Write(burst) // it fails only once closed
			case <-ctx.Done():
				return
			}
		}
	})
	for {
		typed, err := g.readUntil("\r\n")
		if err != nil {
			return
		}
		start := strings.Index(typed, "AT")
		if lower := strings.Index(typed, "at"); lower >= 0 && (start < 0 || lower < start) {
			start = lower
		}
		if start >= 0 && g.relay(ctx, session(), strings.TrimSpace(typed[start:])) != nil {
			g.Announce(at.Error)
		}
	}
}

// Announce passes on a line that the module sent unasked.
func (g *Guest) Announce(line string) { g.send([]byte("\r\n" + line + "\r\n")) }

func (g *Guest) send(data []byte) {
	for _, b := range data {
		select {
		case g.output <- b:
		default:
		}
	}
}

func (g *Guest) readUntil(ends string) (string, error) {
	var text []byte
	for {
		b, err := g.input.ReadByte()
		if err != nil {
			return "", err
		}
		if strings.IndexByte(ends, b) >= 0 {
			return string(append(text, b)), nil
		}
		if len(text) < longestCommand {
			text = append(text, b)
		}
	}
}

func (g *Guest) relay(ctx context.Context, s *Session, command string) error {
	if s == nil {
		return at.ErrClosed
	}
	if takesChannel(command) {
		return errTakesChannel
	}
	return s.with(ctx, func(ctx context.Context, c *at.Channel) error {
		return c.Relay(ctx, command, guestTime, &reply{guest: g, modem: c.Line, ctx: ctx})
	})
}

// A reply copies the module's answer to the guest, and at the prompt for an SMS
// copies the guest's text to the module.
type reply struct {
	ctx   context.Context
	guest *Guest
	modem at.Line
	last  [3]byte
	asked bool
}

func (r *reply) Write(p []byte) (int, error) {
	r.guest.send(p)
	for _, b := range p {
		r.last = [3]byte{r.last[1], r.last[2], b}
		if string(r.last[:]) == "\n> " && !r.asked {
			r.asked = true
			r.passText()
		}
	}
	return len(p), nil
}

func (r *reply) passText() {
	line := r.guest.line
	ctx, cancel := context.WithTimeout(r.ctx, textTime)
	woken := make(chan struct{})
	context.AfterFunc(ctx, func() {
		_ = line.SetReadDeadline(time.Now())
		close(woken)
	})
	text, err := r.guest.readUntil(string([]byte{endOfText, cancelText}))
	cancel()
	<-woken
	_ = line.SetReadDeadline(time.Time{})
	if err != nil {
		text = string([]byte{cancelText})
	}
	_, _ = r.modem.Write([]byte(strings.TrimPrefix(text, "\n"))) // the reply's next read fails too
}
