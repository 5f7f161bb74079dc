package pppd

import (
	"time"

	"pppq/hdlc"
)

// Protocol adds a PPP protocol to a link. It runs only in the network phase,
// so after authentication. The Link-Manager calls its methods one at a time,
// and they must not block.
type Protocol interface {
	// Number is the value of the Protocol field. The built-in ones are taken.
	Number() hdlc.Protocol
	// Up starts the protocol. Until Down, send queues a copy of one packet for
	// the line, from any goroutine. It reports false if the packet exceeds the
	// peer's MRU, the queue is full or the protocol is down.
	Up(send func(info []byte) bool)
	// Receive takes one packet. The slice is valid only during the call.
	Receive(info []byte)
	// Down stops the protocol: the phase is over, or the peer rejected it.
	Down()
}

// Frame is one frame as it crossed the line, or a damaged one, or text between
// frames. Its slices are valid only during the call that receives it, and may
// hold passwords. Data is set only for what was received.
type Frame struct {
	Time     time.Time
	Outbound bool
	hdlc.Frame
}
