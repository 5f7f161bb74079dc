package line

import "time"

// baudTime is how long any line takes to send as many octets as its baud rate:
// each octet has a start bit, eight data bits and a stop bit.
const baudTime = 10 * time.Second

// pace times a run of back-to-back octets from the run's start, so that
// neither rounding nor late timers add up. Times are since the line was made.
type pace struct {
	baud  int64 // 0 is unpaced
	start time.Duration
	sent  int64 // octets since start
}

// after returns when n more octets will have been sent.
func (p *pace) after(n int) time.Duration {
	if p.baud == 0 {
		return p.start
	}
	return p.start + time.Duration(((p.sent+int64(n))*int64(baudTime)+p.baud-1)/p.baud)
}

// by returns how many more octets, up to limit, will have been sent by t.
func (p *pace) by(t time.Duration, limit int) int {
	switch {
	case p.after(limit) <= t:
		return limit
	case p.after(0) > t:
		return 0
	}
	return int(int64(t-p.start)*p.baud/int64(baudTime) - p.sent)
}

// send moves on by n octets.
func (p *pace) send(n int) {
	if p.baud == 0 {
		return
	}
	p.sent += int64(n)
	p.start += time.Duration(p.sent/p.baud) * baudTime // keeps the products small
	p.sent %= p.baud
}

// resume starts a new run at t, unless the last is still going.
func (p *pace) resume(t time.Duration) {
	if p.after(0) < t {
		p.start, p.sent = t, 0
	}
}

// octetsIn returns how many octets take d to send, up to limit.
func (p *pace) octetsIn(d time.Duration, limit int) int {
	return (&pace{baud: p.baud}).by(d, limit)
}
