// Package console lets a user steer a command that keeps running: by a
// schedule, by typing, or through a FIFO. It also keeps that command's log.
package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"
)

// Options say where commands come from.
type Options struct {
	// Commands are read from Input, and from a FIFO at Control if that is set.
	Input   io.Reader
	Control string
	// Duration ends the run, unless it is zero.
	Duration time.Duration
	Log      io.Writer
}

// Console is one run. Its clock starts at Open.
type Console struct {
	options  Options
	start    time.Time
	commands chan string
	closers  []func()

	logMu sync.Mutex
}

// Event is something to do at a time after the start.
type Event struct {
	At time.Duration
	Do func()
}

// Open makes the FIFO. The context that it returns also ends if the terminal
// goes away.
func Open(ctx context.Context, o Options) (context.Context, *Console, error) {
	ctx, cancel := surviveShell(ctx)
	c := &Console{options: o, start: time.Now(), commands: make(chan string), closers: []func(){cancel}}
	if o.Control != "" {
		fifo, done, err := openControl(o.Control)
		if err != nil {
			cancel()
			return nil, nil, err
		}
		c.closers = append(c.closers, done)
		go readCommands(ctx, fifo, c.commands)
	}
	return ctx, c, nil
}

// Close removes the FIFO, if Open made it.
func (c *Console) Close() {
	for _, done := range c.closers {
		done()
	}
}

// Serve runs the schedule and passes commands to obey, one at a time, until ctx
// ends, the time is up or the command is "quit".
func (c *Console) Serve(ctx context.Context, schedule []Event, obey func(command string) error) {
	go readCommands(ctx, c.options.Input, c.commands) // may outlast us: nothing wakes a read of standard input
	var timeUp <-chan time.Time
	if c.options.Duration > 0 {
		timeUp = time.After(c.options.Duration)
	}
	schedule = slices.SortedStableFunc(slices.Values(schedule), func(a, b Event) int { return cmp.Compare(a.At, b.At) })
	for {
		var due <-chan time.Time
		if len(schedule) > 0 {
			due = time.After(schedule[0].At - c.Elapsed())
		}
		select {
		case <-ctx.Done():
			return
		case <-timeUp:
			return
		case <-due:
			schedule[0].Do()
			schedule = schedule[1:]
		case command := <-c.commands:
			switch command {
			case "quit":
				return
			case tooLong:
				c.Logf("ignored: the line is too long for a command")
			default:
				if err := obey(command); err != nil {
					c.Logf("ignored: %v", err)
				}
			}
		}
	}
}

// Elapsed is the time since the start.
func (c *Console) Elapsed() time.Duration { return time.Since(c.start) }

// Write adds to the log. It and Logf are safe for concurrent use.
func (c *Console) Write(p []byte) (int, error) {
	c.logMu.Lock()
	defer c.logMu.Unlock()
	return c.options.Log.Write(p)
}

// Logf adds a line to the log, after the time.
func (c *Console) Logf(format string, args ...any) {
	fmt.Fprint(c, c.Line(fmt.Sprintf(format, args...)))
}

// Line returns text as Logf would write it.
func (c *Console) Line(text string) string {
	return fmt.Sprintf("%7.1f s  %s\n", c.Elapsed().Seconds(), text)
}

// ParseTime reads a length of time that is not negative.
func ParseTime(text string) (time.Duration, error) {
	const longest = 365 * 24 * time.Hour
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > longest {
		return 0, errors.New("want a time with its unit, such as 250ms or 10s")
	}
	return d, nil
}

// CutTime splits an entry of a schedule, such as "10s cut", after its time.
func CutTime(text string) (at time.Duration, change string, err error) {
	text = strings.TrimSpace(text) + " "
	end := strings.IndexAny(text, " \t,:")
	at, err = ParseTime(text[:end])
	if err != nil {
		return 0, "", fmt.Errorf("%w, and then the change", err)
	}
	return at, text[end+1:], nil
}
