package stamp

import (
	"time"

	"pppq/lqm/ippm"
)

// A step must exceed what a coarse clock and a slewed one can explain.
const (
	coarseClock = 20 * time.Millisecond
	fastestSlew = 1000 // one part in so many
)

// removeSteps takes out of the reflector's times any step of its clock, and
// reports whether there was one. The replies are in the order of its numbers.
//
// Each reply that came back confines the offset between the clocks to a range as
// wide as its round trip, and ranges that do not meet show a step. What is left
// of one is less than a round trip: enough for order and lateness, not for delay.
func (s *Session) removeSteps(replies []Reply) (stepped bool) {
	var shift time.Duration
	var last *Reply // that came back
	for i := range replies {
		r := &replies[i]
		r.Received, r.Reflected = r.Received-shift, r.Reflected-shift
		if r.Returned == ippm.NoTime {
			continue
		}
		if last != nil {
			lastLeast, lastMost := s.offsets(*last)
			least, most := s.offsets(*r)
			if allowed := coarseClock + (r.Returned-last.Returned).Abs()/fastestSlew; least-lastMost > allowed || lastLeast-most > allowed {
				step := most - lastMost
				r.Received, r.Reflected = r.Received-step, r.Reflected-step
				shift, stepped = shift+step, true
				// Of those in between, each is on the side of the step that it fits best.
				for j := i - 1; &replies[j] != last; j-- {
					if _, most := s.offsets(replies[j]); (most - step - lastMost).Abs() < (most - lastMost).Abs() {
						replies[j].Received, replies[j].Reflected = replies[j].Received-step, replies[j].Reflected-step
					}
				}
			}
		}
		last = r
	}
	return stepped
}

// offsets returns how far the reflector's clock can have been ahead. The least
// is known only for a reply that came back.
func (s *Session) offsets(r Reply) (least, most time.Duration) {
	return r.Reflected - r.Returned, r.Received - s.Sent[r.Seq]
}
