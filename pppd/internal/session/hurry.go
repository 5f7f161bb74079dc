package session

import (
	"time"

	"pppq/lcp"
	"pppq/pppd/internal/auth"
)

// authenticationTime is what a hurried request allows the peer for checking a secret.
const authenticationTime = 300 * time.Millisecond

// Hurry is for a line that loses many frames. It has requests repeated at the pace of
// the round trip, which until it has been measured is taken to be exchange.
func (s *Session) Hurry(now time.Time, exchange time.Duration) {
	s.hurriedRestart = exchange + authenticationTime
	s.lcp.Hurry(now, exchange)
}

// LeastWait is how long a hurried protocol must wait for an answer, by what LCP has
// measured. Several negotiate at once, and the line may be far slower than its port.
func (s *Session) LeastWait() time.Duration { return 3 * s.lcp.RoundTrip() }

// hurried returns timers that ask more often, and for as long. A peer without reports
// is no pppq, and may be waiting for a slow server of its own.
func (s *Session) hurried(cfg auth.Config) auth.Config {
	if _, reports := lcp.ReportTimer(s.lcp.Ours(), s.lcp.Theirs()); !reports || s.hurriedRestart == 0 {
		return cfg
	}
	times := max(cfg.Restart/(s.hurriedRestart+s.LeastWait()), 1)
	cfg.Restart, cfg.MaxRequests = cfg.Restart/times, cfg.MaxRequests*int(times)
	return cfg
}
