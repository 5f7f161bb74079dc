package pppd

import "pppq/pppd/internal/explain"

// Reason is the kind of thing that ended a link.
type Reason = explain.Reason

// The reasons, each with the exit status that pppd gives it.
const (
	ReasonRequested      = explain.Requested      // 5: we were asked to stop
	ReasonPeerRequested  = explain.PeerRequested  // 0: the peer hung up politely
	ReasonHost           = explain.Host           // 1: the Host could not set up the network
	ReasonNegotiation    = explain.Negotiation    // 10: no network protocol could run
	ReasonPeerAuthFailed = explain.PeerAuthFailed // 11: the peer did not prove who it is
	ReasonPeerDead       = explain.PeerDead       // 15: the peer stopped answering echoes
	ReasonQuality        = explain.Quality        // 15: quality turned bad under ActionHangup
	ReasonHangup         = explain.Hangup         // 16: the line closed or lost carrier
	ReasonLoopback       = explain.Loopback       // 17: the line returns what we send
	ReasonAuthFailed     = explain.AuthFailed     // 19: the peer refused our credentials
)

// Cause is why a link ended, in words for a technician. A *Cause is an error. Its
// fields are:
//
//	Reason Reason
//	Text   string // what happened; anything in it from the peer is quoted
//	Advice string // the next step, if there is one
type Cause = explain.Cause
