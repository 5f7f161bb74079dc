package pppd

// Reason is the kind of thing that ended a link.
type Reason uint8

// The reasons, each with the exit status that pppd gives it.
const (
	ReasonRequested      Reason = iota // 5: we were asked to stop
	ReasonPeerRequested                // 0: the peer hung up politely
	ReasonHost                         // 1: the Host could not set up the network
	ReasonNegotiation                  // 10: no network protocol could run
	ReasonPeerAuthFailed               // 11: the peer did not prove who it is
	ReasonPeerDead                     // 15: the peer stopped answering echoes
	ReasonQuality                      // 15: quality turned bad under ActionHangup
	ReasonHangup                       // 16: the line closed or lost carrier
	ReasonLoopback                     // 17: the line returns what we send
	ReasonAuthFailed                   // 19: the peer refused our credentials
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
