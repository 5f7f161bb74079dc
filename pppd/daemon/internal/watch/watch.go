// Package watch keeps a module's command channel while PPP has the other. It reads
// signal and registration, and lets the dialler, pppq at and at-pty take turns.
package watch

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"pppq/internal/at"
	"pppq/internal/cellular"
)

const (
	// Interval is the time between readings.
	Interval = 10 * time.Second
	// shortestInterval bounds the readings that unsolicited lines can cause.
	shortestInterval = time.Second
	// guestTime is the wait for another program's command. A network scan takes minutes.
	guestTime = 3 * time.Minute
)

// Events is what a Session tells. Each is called from a goroutine of the session.
type Events struct {
	Reading func(cellular.Reading)
	// Silent is told of each reading that got no answer.
	Silent func(error)
	// Unsolicited is told each line that answers none of our commands.
	Unsolicited func(line string)
	// Ended is called once, when the session has let go of the channel.
	Ended func()
}

// A Session is one command channel, from its opening until it fails or is stopped.
type Session struct {
	shared  *at.Shared
	events  Events
	readNow chan struct{}
	stop    context.CancelFunc
	ended   <-chan struct{}
	running sync.WaitGroup
}

// Start takes a channel over.
func Start(channel *at.Channel, events Events) *Session {
	ctx, stop := context.WithCancel(context.Background())
	s := &Session{shared: at.Share(channel), events: events, readNow: make(chan struct{}, 1), stop: stop, ended: ctx.Done()}
	channel.Unsolicited = s.unsolicited
	s.running.Go(func() { s.poll(ctx) })
	s.running.Go(func() {
		_ = s.shared.Run(ctx) // whoever next uses the session learns that it is over
		stop()
		events.Ended()
	})
	return s
}

// Stop ends the session, and waits for that.
func (s *Session) Stop() {
	s.stop()
	s.running.Wait()
}

// Running reports whether the channel is still there.
func (s *Session) Running() bool {
	select {
	case <-s.ended:
		return false
	default:
		return true
	}
}

// with is at.Shared's With, for a turn that must not outlast the session.
func (s *Session) with(ctx context.Context, use func(context.Context, *at.Channel) error) error {
	turn, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-s.ended:
			cancel()
		case <-turn.Done():
		}
	}()
	err := s.shared.With(turn, func(c *at.Channel) error { return use(turn, c) })
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return at.ErrClosed
	}
	return err
}

// Do runs one of the daemon's own commands. Their answers start with their name,
// so any other line in the reply is unsolicited.
func (s *Session) Do(ctx context.Context, command string, timeout time.Duration) (r at.Reply, err error) {
	err = s.with(ctx, func(ctx context.Context, c *at.Channel) error {
		r, err = c.Do(ctx, command, timeout)
		return err
	})
	for _, line := range r.Lines {
		if name, _, _ := strings.Cut(line, ":"); !strings.HasPrefix(command, "AT"+name) {
			s.events.Unsolicited(line)
		}
	}
	return r, err
}

// takesChannel reports whether a channel would take no more commands after this one.
// A dial string that ends in a semicolon is a voice call, and leaves it free.
func takesChannel(command string) bool {
	command = strings.ToUpper(strings.ReplaceAll(command, " ", ""))
	for part := range strings.SplitSeq(strings.TrimPrefix(command, "AT"), ";") {
		starts := strings.HasPrefix(part, "+CGDATA") || strings.HasPrefix(part, "+CMUX")
		if starts && !strings.HasSuffix(part, "?") || strings.HasPrefix(part, "O") || strings.HasPrefix(part, "D") && !strings.HasSuffix(command, ";") {
			return true
		}
	}
	return false
}

var errTakesChannel = errors.New("this command would take over the channel on which the daemon watches the modem; dial with pppq redial")

// Ask runs a user's command.
func (s *Session) Ask(ctx context.Context, command string) (r at.Reply, err error) {
	upper := strings.ToUpper(command)
	switch {
	case !strings.HasPrefix(upper, "AT"):
		return r, errors.New("a command starts with AT, as in AT+CSQ")
	case takesChannel(command):
		return r, errTakesChannel
	case strings.Contains(upper, "+CMGS=") || strings.Contains(upper, "+CMGW"):
		return r, errors.New("this command goes on to ask for text; send SMS through at-pty")
	}
	err = s.with(ctx, func(ctx context.Context, c *at.Channel) error {
		r, err = c.Do(ctx, command, guestTime)
		return err
	})
	return r, err
}

func (s *Session) unsolicited(line string) {
	if cellular.IsRegistrationLine(line) || cellular.IsBootLine(line) || strings.HasPrefix(line, "+CPIN") {
		select {
		case s.readNow <- struct{}{}:
		default:
		}
	}
	s.events.Unsolicited(line)
}

func (s *Session) poll(ctx context.Context) {
	modem := cellular.Modem{Commands: s}
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for wasLost := false; ; {
		select {
		case <-ticker.C:
		case <-s.readNow:
		case <-ctx.Done():
			return
		}
		r, err := modem.Read(ctx)
		if err == nil && r.Registration.Lost() && !wasLost {
			r, err = modem.Read(ctx) // no checksum covers a reply, and much follows from this one
		}
		if _, silent := errors.AsType[*cellular.Failure](err); silent {
			s.events.Silent(err)
		} else if err == nil {
			wasLost = r.Registration.Lost()
			s.events.Reading(r)
		}
		select {
		case <-time.After(shortestInterval):
		case <-ctx.Done():
		}
	}
}
