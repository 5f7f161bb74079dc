package at

import (
	"context"
	"errors"
	"time"
)

// ErrClosed is the error of a Shared whose Run has ended.
var ErrClosed = errors.New("the modem's command channel is closed")

// Shared lets several goroutines take turns on a Channel, and listens for
// unsolicited lines between their commands.
type Shared struct {
	channel *Channel
	turns   chan func()
	ended   chan struct{}
}

// Share takes a channel over. Nothing passes until Run is called.
func Share(c *Channel) *Shared {
	return &Shared{channel: c, turns: make(chan func()), ended: make(chan struct{})}
}

// Run serves the channel until ctx ends or the line fails.
func (s *Shared) Run(ctx context.Context) error {
	defer close(s.ended)
	for ctx.Err() == nil {
		idle, wake := context.WithCancel(ctx)
		next := make(chan func(), 1)
		go func() {
			defer close(next)
			select {
			case turn := <-s.turns:
				next <- turn
				wake()
			case <-idle.Done():
			}
		}()
		err := s.channel.Listen(idle)
		wake()
		if turn := <-next; turn != nil {
			turn()
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// With waits for a turn, and gives the channel to use alone.
func (s *Shared) With(ctx context.Context, use func(*Channel) error) error {
	result := make(chan error, 1)
	select {
	case s.turns <- func() { result <- use(s.channel) }:
		return <-result
	case <-s.ended:
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Do runs one command in its turn. The timeout starts when the turn does.
func (s *Shared) Do(ctx context.Context, command string, timeout time.Duration) (r Reply, err error) {
	err = s.With(ctx, func(c *Channel) error {
		r, err = c.Do(ctx, command, timeout)
		return err
	})
	return r, err
}
