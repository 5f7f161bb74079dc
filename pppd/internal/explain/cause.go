package explain

// Reason is the kind of thing that ended a link. Package pppd describes each.
type Reason uint8

// The reasons.
const (
	Requested Reason = iota
	PeerRequested
	Host
	Negotiation
	PeerAuthFailed
	PeerDead
	Quality
	Hangup
	Loopback
	AuthFailed
)

// Cause is why a link ended, in words for a technician.
type Cause struct {
	Reason Reason
	// Text says what happened. Anything in it from the peer is quoted.
	Text string
	// Advice is the next step, if there is one.
	Advice string
}

func (c *Cause) Error() string {
	if c.Advice == "" {
		return c.Text
	}
	return c.Text + "; " + c.Advice
}

// BadQualityMessage also tells a peer of our own kind to keep the link, as the
// network protocol that it closes will be reopened.
const BadQualityMessage = "Link quality is bad"

// TerminateMessages are for our Terminate-Request, and so for the peer's log. Our
// own details are none of its business.
var TerminateMessages = map[Reason]string{
	Requested:      "User request",
	Host:           "Local failure",
	Negotiation:    "No network protocols running",
	PeerAuthFailed: "Authentication failed",
	PeerDead:       "Peer not responding",
	Quality:        BadQualityMessage,
	Loopback:       "Loopback detected",
	AuthFailed:     "Failed to authenticate ourselves to peer",
}
