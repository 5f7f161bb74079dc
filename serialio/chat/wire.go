package chat

import (
	"context"
	"errors"
	"os"
	"time"
)

// cancelCheck is how often a wait on the line looks at its context.
const cancelCheck = 100 * time.Millisecond

// wire is a Line whose every wait ends at a deadline, or with the context.
// The zero deadline means never.
type wire struct {
	ctx  context.Context
	line Line
}

type writeDeadliner interface{ SetWriteDeadline(time.Time) error }

func after(timeout time.Duration) time.Time {
	if timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(timeout)
}

// retry repeats try, which gives up at the time passed to it, until deadline.
func (w wire) retry(deadline time.Time, try func(until time.Time) error) error {
	for w.ctx.Err() == nil {
		until := time.Now().Add(cancelCheck)
		if !deadline.IsZero() {
			if time.Until(deadline) <= 0 {
				return os.ErrDeadlineExceeded
			}
			if deadline.Before(until) {
				until = deadline
			}
		}
		if err := try(until); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	return context.Cause(w.ctx)
}

// readByte takes one byte only, as what follows CONNECT belongs to PPP.
func (w wire) readByte(deadline time.Time) (byte, error) {
	var b [1]byte
	err := w.retry(deadline, func(until time.Time) error {
		if err := w.line.SetReadDeadline(until); err != nil {
			return err
		}
		n, err := w.line.Read(b[:])
		switch {
		case n == 1:
			return nil
		case err == nil:
			return os.ErrDeadlineExceeded
		}
		return err
	})
	return b[0], err
}

func (w wire) write(b []byte, deadline time.Time) error {
	return w.retry(deadline, func(until time.Time) error {
		if line, ok := w.line.(writeDeadliner); ok {
			_ = line.SetWriteDeadline(until) // Write reports a closed line
		}
		n, err := w.line.Write(b)
		b = b[n:]
		return err
	})
}

// sleep returns early with the context, whose end the next read or write reports.
func (w wire) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-w.ctx.Done():
	}
}

func (w wire) sendBreak() {
	if line, ok := w.line.(interface{ Break(time.Duration) error }); ok {
		_ = line.Break(250 * time.Millisecond) // chat(8) too goes on where the line has no break
	}
}

func (w wire) clearDeadlines() {
	_ = w.line.SetReadDeadline(time.Time{})
	if line, ok := w.line.(writeDeadliner); ok {
		_ = line.SetWriteDeadline(time.Time{})
	}
}
