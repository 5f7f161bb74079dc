package stamp

import (
	"errors"
	"syscall"
	"time"
)

func (r *run) listen() error {
	buffer := make([]byte, maxPacket)
	for heard := false; ; {
		n, e, err := r.socket.read(buffer)
		switch {
		case errors.Is(err, syscall.ECONNREFUSED) && !heard:
			return ErrRefused
		case passing(err):
			continue
		case err != nil:
			return err
		}
		heard = true
		r.mu.Lock()
		if r.session.Drops != nil {
			*r.session.Drops = int64(e.drops)
		}
		if !r.take(buffer[:n], e.at.Sub(r.session.Start)) {
			r.session.Invalid++
		}
		r.mu.Unlock()
		select {
		case r.news <- struct{}{}:
		default:
		}
	}
}

// take reports whether a packet is a reply to one of ours. It goes by the
// timestamp that is quoted, since TWAMP Light does not return the SSID.
func (r *run) take(packet []byte, at time.Duration) bool {
	c, s := r.codec, &r.session
	shortest := c.minReply
	if c.key == nil {
		// Some TWAMP Light reflectors stop after the error estimate that they quote.
		shortest = c.senderTimestamp + 10
	}
	if !c.valid(packet, shortest) {
		return false
	}
	seq, number := int64(be.Uint32(packet[c.senderSeq:])), be.Uint32(packet)
	try := seq - int64(len(s.Sent))
	var sent time.Duration
	switch {
	case try < 0:
		sent = s.Sent[seq]
	case try < int64(len(r.closings)):
		sent = r.closings[try]
	default:
		return false
	}
	// Some reflectors keep the quoted time only to the microsecond.
	if readTime(packet[c.senderTimestamp:], 0).Sub(s.Start.Add(sent)).Abs() > time.Millisecond {
		return false
	}

	if try >= 0 {
		// Each earlier closing packet may have been counted. Our own reflector says
		// how many were; the HMAC does not cover that, so it may only narrow the doubt.
		least, most := max(int64(number)-try, 0), int64(number)
		if count := c.closingCount(packet); count != nil && packet[c.base] == 0 {
			if n := int64(be.Uint32(count)); least <= n && n <= most {
				least, most = n, n
			}
		}
		if s.Reached == nil {
			s.Reached = &[2]int64{least, most}
		}
		return true
	}

	if r.answered[seq] && len(s.Replies) >= maxCopies*len(s.Sent)+spareCopies {
		return false
	}
	remote := readClock(be.Uint16(packet[c.timestamp+8:]))
	if len(s.Replies) > 0 {
		remote = worse(remote, s.Remote)
	}
	s.Remote, r.roundTrip = remote, at-sent
	s.Replies = append(s.Replies, Reply{
		Seq: uint32(seq), Number: number, Returned: at,
		Received: c.timeAt(packet, c.received).Sub(s.Start), Reflected: c.timeAt(packet, c.timestamp).Sub(s.Start),
	})
	if !r.answered[seq] {
		r.answered[seq] = true
		r.answers++
	}
	return true
}
