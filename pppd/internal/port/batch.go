package port

import "time"

// A port may hand over a few octets at a time, and each waking costs far more
// than the octets do. Nothing can be done with a frame until its end has come,
// so in the middle of one the reader pauses.
const (
	// A pause is half as long as the line has been busy, and at most longestPause.
	longestPause = 24 * time.Millisecond
	// smallFrame octets come without any pause, which spares ACKs and echoes.
	smallFrame = 128
	// sparseReads is the gap at which a port already hands over batches.
	sparseReads = 10 * time.Millisecond
	// shortestPause is the least that saves more than its timer costs.
	shortestPause = 2 * time.Millisecond
	// pauseOctets may arrive during a pause: a quarter of a Linux tty's buffer.
	pauseOctets = 1024

	closingFlag = 0x7e // ends a frame (RFC 1662 §4.1)
)

// batcher decides how long the reader pauses after each read.
type batcher struct {
	busySince time.Time
	octets    int // that have come since then
	resumed   time.Time
}

// pause takes what a read has just brought.
func (b *batcher) pause(now time.Time, p []byte) (d time.Duration) {
	if now.Sub(b.resumed) > sparseReads || b.busySince.IsZero() {
		b.busySince, b.octets = now, 0 // the line was idle, or its reads are far apart anyway
	} else {
		b.octets += len(p)
	}
	if p[len(p)-1] == closingFlag {
		b.busySince = time.Time{}
	} else if busy := now.Sub(b.busySince); b.octets >= smallFrame {
		d = min(busy/2, longestPause, busy/time.Duration(b.octets)*pauseOctets)
	}
	if d < shortestPause || len(p) > 2*pauseOctets {
		d = 0
	}
	b.resumed = now.Add(d)
	return d
}
