// Package instant chooses among times, of which the zero one means "none".
package instant

import "time"

// Earliest returns the earliest time that is not zero, or zero.
func Earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// Due reports whether a deadline is set, and has come.
func Due(now, deadline time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }
