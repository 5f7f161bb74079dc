package session

import (
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/internal/instant"
)

// chapSuccess is our CHAP Success, for as long as it may have been lost. RFC 1994 §4.1
// leaves it to the client to ask again, but pppd and lwIP never do.
type chapSuccess struct {
	packet fsm.Packet
	due    time.Time
	left   int // repeats
}

// repeatSuccess sends it again until a network protocol shows that it arrived.
func (s *Session) repeatSuccess() {
	last := &s.auth.success
	if !s.auth.running || !instant.Due(s.now, last.due) {
		return
	}
	if last.left == 0 || s.listener.Facts(s.now).Networks.PeerSpoke {
		*last = chapSuccess{}
		return
	}
	last.left--
	last.due = s.now.Add(s.line.SendControl(s.now, hdlc.CHAP, last.packet) + s.cfg.Auth.CHAP.Restart)
}
