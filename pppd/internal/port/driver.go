package port

import (
	"io"
	"time"
)

const (
	// lowWater is how much line time may be left in the driver's buffer when the
	// next frame is pulled: enough that the line never idles.
	lowWater = 30 * time.Millisecond
	// countMargin is how many octets a driver may add of its own, as USB headers.
	countMargin = 64
)

// driverQueue keeps a driver's buffer nearly empty, so that a report can overtake
// data (RFC 1333 §2.4), for as long as the driver's count can be believed.
//
// Some drivers count buffers and not octets: Linux's cdc-acm tells 1280 or 10240
// for each write until it completes. To wait for that would idle the line. Such a
// driver gives itself away by holding more than it was given.
type driverQueue struct {
	queued func() (int, error) // nil if there is no count to believe
	octet  time.Duration
	most   int // that the driver can hold
}

func newDriverQueue(line io.Writer, baud int) *driverQueue {
	driver, ok := line.(interface{ Queued() (int, error) })
	if !ok || baud <= 0 {
		return new(driverQueue)
	}
	held, err := driver.Queued()
	if err != nil {
		return new(driverQueue)
	}
	return &driverQueue{queued: driver.Queued, octet: 10 * time.Second / time.Duration(baud), most: held}
}

// awaitRoom follows a write. sleep reports false if the port has closed.
func (d *driverQueue) awaitRoom(written int, sleep func(time.Duration) bool) {
	d.most += written
	// Look again soon at first, as a USB device may be far faster than it says.
	for wait := 250 * time.Microsecond; d.queued != nil; wait *= 4 {
		held, err := d.queued()
		if err != nil || held > d.most+d.most/16+countMargin {
			d.queued = nil
			return
		}
		d.most = held
		excess := time.Duration(held)*d.octet - lowWater
		wait = min(wait, excess+lowWater/2)
		if excess <= 0 || !sleep(wait) {
			return
		}
	}
}
