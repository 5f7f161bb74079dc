package fsm

import (
	"errors"
	"fmt"
	"time"
)

// Config is what a Machine is made from.
type Config struct {
	Options Options
	Layer   Layer
	Limits  Limits
	// Passive waits in Stopped when requests go unanswered (RFC 1661 §4.2).
	// Silent also starts there, and so never speaks first.
	Passive, Silent bool
}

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

// Options is one protocol's part in a negotiation. The options passed to it
// are valid only during the call.
type Options interface {
	// Reset forgets what the peer said of our options, as a negotiation begins.
	Reset()
	// Request returns the options that we now ask for.
	Request() []Option
	// Nak and Reject take the peer's answer to Request. An error means that no
	// agreement is possible, and closes the protocol.
	Nak(hints []Option) error
	Reject(refused []Option) error
	// Judge returns what is wrong with the peer's request: hints for the options
	// to change or add, and the options to drop.
	Judge(request []Option) (nak, reject []Option)
	// Accept takes the peer's request as we acknowledge it.
	Accept(request []Option)
}

// Layer connects a Machine to the line and to the layers around it. Its
// methods may call Up, Down, Open and Close on the Machine; these then take
// effect once the current event is over.
type Layer interface {
	// Send queues a packet, whose Data it must copy, and returns how long the
	// packet may wait before it has left the line. It cuts a Code-Reject or
	// Protocol-Reject to the peer's MRU.
	Send(Packet) time.Duration
	// These are This-Layer-Up, -Down and -Finished (RFC 1661 §4.4). There is no
	// This-Layer-Started, as the caller brings the lower layer up itself.
	Up()
	Down()
	Finished()
}

// Why a protocol stopped, besides the errors below and those of its Options.
var (
	ErrUnanswered = errors.New("timeout sending Config-Requests")
	ErrNoRequest  = errors.New("the peer acknowledges our options, but sends none that we can accept")
	ErrRejected   = errors.New("the peer rejects the protocol")
)

// TerminatedError means that the peer sent a Terminate-Request.
type TerminatedError struct {
	// Message is the peer's own text.
	Message string
}

func (e *TerminatedError) Error() string {
	if e.Message == "" {
		return "terminated by peer"
	}
	quoted := fmt.Sprintf("%+.120q", e.Message)
	return "terminated by peer (" + quoted[1:len(quoted)-1] + ")"
}

// DisputeError means that the negotiation went round in circles.
type DisputeError struct {
	// Options are those still in dispute. A peer may name none.
	Options []Option
	// Ours means that the peer kept refusing our request. Otherwise it kept
	// asking for what we refuse.
	Ours bool
}

func (e *DisputeError) Error() string {
	types := make([]int, len(e.Options))
	for i, o := range e.Options {
		types[i] = int(o.Type)
	}
	if e.Ours {
		return fmt.Sprintf("the peer keeps refusing our options %v", types)
	}
	return fmt.Sprintf("the peer insists on options %v", types)
}
