package wire

import (
	"time"

	"pppq/hdlc"
)

// sharedBatch is the octets in one write to a half-duplex line. It holds a whole turn
// at the usual speeds, so that a busy host leaves no pause in one.
const sharedBatch = 4096

// A Scheduler has a say in when frames go. Repair is one: it paces its own fragments,
// and takes turns on a half-duplex line.
type Scheduler interface {
	// Paces reports whether the Source decides when the line has room, in place of the
	// Pacer. SendAt is then when it may next have a packet, or zero.
	Paces() bool
	SendAt() time.Time
	// Shared reports whether only one end can send at a time. Clear reports whether any
	// frame may go now, and if not, when to ask again.
	Shared() bool
	Clear(now time.Time) (ok bool, again time.Time)

	// Sent is told of each frame sent, and Heard of each read.
	Sent(now time.Time, f hdlc.Frame)
	Heard(now time.Time)
	// Echo is told of each frame that arrives, before Rx counts it, and reports
	// whether it is our own.
	Echo(now time.Time, f hdlc.Frame) bool
}

// unscheduled is the Scheduler of a line that has none.
type unscheduled struct{}

func (unscheduled) Paces() bool                       { return false }
func (unscheduled) SendAt() time.Time                 { return time.Time{} }
func (unscheduled) Shared() bool                      { return false }
func (unscheduled) Clear(time.Time) (bool, time.Time) { return true, time.Time{} }
func (unscheduled) Sent(time.Time, hdlc.Frame)        {}
func (unscheduled) Heard(time.Time)                   {}
func (unscheduled) Echo(time.Time, hdlc.Frame) bool   { return false }
