package fsm

import "time"

// Limits are the timer and counters of RFC 1661 §4.6.
type Limits struct {
	// Restart is the wait for an answer. The Machine waits longer on a line
	// that it has seen to be slower.
	Restart time.Duration
	// MaxTerminate and MaxConfigure are the most requests sent unanswered.
	MaxTerminate, MaxConfigure int
	// MaxFailure is the most Configure-Naks sent before they become Rejects.
	MaxFailure int
}
