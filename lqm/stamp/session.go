package stamp

import "time"

// Session is all that a sender saw of one stream. Its times count from Start,
// each by the clock of the end that took it.
type Session struct {
	// Start and Duration span the sample: RFC 2680's T0 and Tf - T0.
	Start    time.Time
	Duration time.Duration
	SSID     uint16
	// These are as in the Sender.
	Size      int
	Threshold time.Duration
	Stateless bool

	// Sent says when each packet of the sample left, by its sequence number.
	Sent []time.Duration
	// Replies are in order of arrival.
	Replies []Reply
	// Reached is the least and the most that the reflector's count can have been
	// after the sample. It is nil unless a packet sent to learn that was answered.
	Reached *[2]int64

	// Local and Remote are the worst that each end said of its clock.
	Local, Remote Clock
	// Lag is the longest that a packet left after its time.
	Lag time.Duration
	// Unsent counts the packets that this host refused to send, and Pending those
	// still on their way when the stream was stopped. Neither is in the sample.
	Unsent, Pending int64
	// Invalid counts what came back, but was no reply to us or failed its HMAC,
	// and copies beyond 10,000 and four replies a packet.
	Invalid int64
	// Drops is how many replies our own socket dropped, if the system tells.
	Drops *int64
}

// Reply is a reflector's answer to the packet Seq.
type Reply struct {
	// Number is the reflector's own sequence number.
	Seq, Number uint32
	// Received and Reflected are by the reflector's clock.
	Received, Reflected, Returned time.Duration
}
