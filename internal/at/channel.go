package at

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"pppq/internal/escape"
)

const (
	// commandGap is the silence before each command. Modems miss one that follows
	// a result at once, and a late result must not pass for the next one's.
	commandGap = 20 * time.Millisecond
	// longestDrain bounds the wait for that silence, on a line that carries data.
	longestDrain = 300 * time.Millisecond
	// lineFeedWait is how long LF may lag behind CR.
	lineFeedWait = 100 * time.Millisecond

	maxLineLength = 1024 // an SMS in PDU mode has under 400
	maxLines      = 256
)

// ErrSilent is the error of a command that got no final result in time.
var ErrSilent = errors.New("the modem did not answer")

// A Line is a port, or a channel of a multiplexer.
type Line interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// A Commander runs commands. A refusal is a Reply, and not an error.
type Commander interface {
	Do(ctx context.Context, command string, timeout time.Duration) (Reply, error)
}

// A Channel is a dialogue on a line, for one goroutine at a time. It reads only
// while one of its methods runs, never past the end of a result, and leaves the
// line with no deadlines. So PPP can take over after CONNECT.
type Channel struct {
	Line Line
	// Trace, if set, is told each line that is sent or received, without secrets.
	Trace func(sent bool, line string)
	// Unsolicited, if set, is told each line that comes between commands.
	Unsolicited func(line string)

	partial []byte
	copyTo  io.Writer // gets what is read, during Relay
	secret  bool      // the latest command held one
}

// Do sends a command, and waits for its final result.
func (c *Channel) Do(ctx context.Context, command string, timeout time.Duration) (Reply, error) {
	defer c.bind(ctx)()
	if err := c.begin(ctx, command, timeout); err != nil {
		return Reply{}, err
	}
	return c.collect(ctx, command, time.Now().Add(timeout))
}

// Relay is Do for another program, to which it copies the reply as it comes.
// That Write may itself write to the line, as it must at the prompt for an SMS.
func (c *Channel) Relay(ctx context.Context, command string, timeout time.Duration, reply io.Writer) error {
	defer c.bind(ctx)()
	if err := c.begin(ctx, command, timeout); err != nil {
		return err
	}
	c.copyTo = reply
	defer func() { c.copyTo = nil }()
	_, err := c.collect(ctx, command, time.Now().Add(timeout))
	return err
}

// Listen passes on unsolicited lines until ctx ends, when it returns nil.
func (c *Channel) Listen(ctx context.Context) error {
	defer c.bind(ctx)()
	for {
		line, err := c.readLine(ctx, time.Time{})
		if ctx.Err() != nil && err != nil {
			return nil
		} else if err != nil {
			return err
		}
		c.unsolicited(line)
	}
}

// Send writes octets that are not a command.
func (c *Channel) Send(ctx context.Context, data []byte, timeout time.Duration) error {
	defer c.bind(ctx)()
	return c.write(ctx, data, timeout)
}

// bind makes the end of ctx wake a read or a write, until release.
func (c *Channel) bind(ctx context.Context) (release func()) {
	woken := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		c.setDeadlines(time.Now())
		close(woken)
	})
	return func() {
		if !stop() {
			<-woken
		}
		c.setDeadlines(time.Time{})
	}
}

func (c *Channel) setDeadlines(t time.Time) {
	_ = c.Line.SetReadDeadline(t) // a line that is gone fails the next read too
	_ = c.Line.SetWriteDeadline(t)
}

func (c *Channel) begin(ctx context.Context, command string, timeout time.Duration) error {
	for limit := time.Now().Add(longestDrain); time.Now().Before(limit); {
		had := len(c.partial)
		line, err := c.readLine(ctx, time.Now().Add(commandGap))
		if err == nil {
			c.unsolicited(line)
		} else if !errors.Is(err, ErrSilent) {
			return err
		} else if len(c.partial) == had {
			break
		}
	}
	c.partial = c.partial[:0]
	shown := escape.Text(command)
	c.secret = conceal(shown) != shown
	if c.Trace != nil {
		c.Trace(true, conceal(shown))
	}
	return c.write(ctx, []byte(command+"\r"), timeout)
}

func (c *Channel) collect(ctx context.Context, command string, deadline time.Time) (Reply, error) {
	var r Reply
	for {
		line, err := c.readLine(ctx, deadline)
		if err != nil {
			return r, err
		}
		words, isNumber := numericResults[line]
		if isNumber || isFinal(line) {
			// A number that LF follows is information text (V.250 §5.7.1).
			hasLineFeed := c.takeLineFeed(ctx)
			if !isNumber || !hasLineFeed {
				r.Result, r.Numeric = cmp.Or(words, line), isNumber
				c.trace(r.Result)
				return r, nil
			}
		}
		// A damaged echo would show a secret.
		if line != command && !c.secret && len(r.Lines) < maxLines {
			r.Lines = append(r.Lines, line)
			c.trace(line)
		}
	}
}

func (c *Channel) unsolicited(line string) {
	line = conceal(line)
	c.trace(line)
	if c.Unsolicited != nil {
		c.Unsolicited(line)
	}
}

func (c *Channel) trace(line string) {
	if c.Trace != nil {
		c.Trace(false, conceal(line))
	}
}

func (c *Channel) takeLineFeed(ctx context.Context) bool {
	b, err := c.readByte(ctx, time.Now().Add(lineFeedWait))
	if err == nil && b > ' ' {
		c.partial = append(c.partial, b)
	}
	return err == nil && b == '\n'
}

// readLine returns the next line that is not empty.
func (c *Channel) readLine(ctx context.Context, deadline time.Time) (string, error) {
	for {
		b, err := c.readByte(ctx, deadline)
		switch {
		case err != nil:
			return "", err
		case b == '\r' || b == '\n':
			line := strings.Trim(string(c.partial), " \t\x00")
			c.partial = c.partial[:0]
			if line != "" {
				return escape.Text(line), nil
			}
		case len(c.partial) < maxLineLength:
			c.partial = append(c.partial, b)
		}
	}
}

func (c *Channel) readByte(ctx context.Context, deadline time.Time) (byte, error) {
	var b [1]byte
	_ = c.Line.SetReadDeadline(deadline)
	if ctx.Err() != nil { // only now, as the deadline has overwritten any wake-up
		return 0, ctx.Err()
	}
	if _, err := io.ReadFull(c.Line, b[:]); err != nil {
		return 0, lineError(ctx, err)
	}
	if c.copyTo != nil {
		_, _ = c.copyTo.Write(b[:]) // the other program may have gone
	}
	return b[0], nil
}

func (c *Channel) write(ctx context.Context, data []byte, timeout time.Duration) error {
	_ = c.Line.SetWriteDeadline(time.Now().Add(timeout))
	if ctx.Err() != nil {
		return ctx.Err()
	}
	_, err := c.Line.Write(data)
	return lineError(ctx, err)
}

func lineError(ctx context.Context, err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return cmp.Or(ctx.Err(), ErrSilent)
	}
	return err
}
