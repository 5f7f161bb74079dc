//go:build linux

package daemon

import "time"

// noticeable is the least step of the wall clock that is told from the jitter
// between its reading and the monotonic one.
const noticeable = time.Second

// A wallClock restates past times by the wall clock as it is now. A gateway may
// dial in 1970, and learn the date over the link.
type wallClock struct {
	// anchor is a reading from after the latest step. It is kept until the next,
	// so that a time is always restated alike.
	anchor time.Time
}

func (c *wallClock) restate(t, now time.Time) time.Time {
	if c.anchor.IsZero() || stepBetween(c.anchor, now).Abs() >= noticeable {
		c.anchor = now
	}
	if step := stepBetween(t, c.anchor); step.Abs() >= noticeable {
		return t.Add(step).Round(0)
	}
	return t
}

// stepBetween is how far the wall clock was set forward between two readings.
func stepBetween(a, b time.Time) time.Duration { return b.Round(0).Sub(a.Round(0)) - b.Sub(a) }
