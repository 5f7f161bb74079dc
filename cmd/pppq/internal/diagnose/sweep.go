package diagnose

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"pppq/cmd/pppq/internal/figure"
)

// commonSpeeds has the likeliest first.
var commonSpeeds = []int{115200, 9600, 57600, 38400, 19200, 230400, 460800, 921600, 3000000, 4800, 2400, 1200, 4000000, 2000000, 1500000, 1000000, 3686400}

// sweep looks for the far end at other speeds. Silence calls for that as much
// as garbage does, since a modem or a waiting peer speaks only when spoken to.
func (s *session) sweep() {
	given, first, requests := s.line.Rate(), s.heard, s.talk.requests
	others := slices.DeleteFunc(slices.Clone(commonSpeeds), func(baud int) bool { return baud == given })
	s.step("Trying other speeds")
	var tried []string
	elsewhere := 0
	for i, baud := range others {
		if !s.before(s.by(bySweep)) || s.line.SetSpeed(baud) != nil {
			continue // not every port has every speed
		}
		tried = append(tried, fmt.Sprint(baud))
		if !s.greet(shareOf(time.Until(s.by(bySweep)), others[i:])) {
			elsewhere += s.heard.total
			continue
		}
		who := s.speaker()
		// The far end may only have woken late, on a port whose speed does not matter.
		if given == 0 || s.line.SetSpeed(given) == nil && s.greet(time.Until(s.end)/2) {
			s.await(replyTime, s.settled)
			s.callPeer(s.end)
			s.talk.live = s.talk.good > 0
			if s.explain() {
				return
			}
		}
		s.noteUnreadable(first, requests)
		s.note("At %d baud, %s.", baud, who)
		s.FoundSpeed = &baud
		s.conclude(WrongSpeed, fmt.Sprintf("The far end runs at %d baud, not %d.", baud, given),
			fmt.Sprintf("Use %d at this end, or change the far end to %d. To test the rest, diagnose again with --speed %[1]d.", baud, given))
		return
	}
	s.noteUnreadable(first, requests)
	if len(tried) > 0 {
		s.note("Nothing could be read at %s baud either (%s came).", strings.Join(tried, ", "), figure.Plural(elsewhere, "byte"))
	}
	s.explainUnreadable(first)
}

// shareOf gives the first of the speeds its share of the time. Each needs the same
// for the far end to think, and a slow one more for the greeting and its answer.
func shareOf(left time.Duration, speeds []int) time.Duration {
	const thinking, bits = 0.4, 2000 // seconds; there and back
	var all float64
	for _, baud := range speeds {
		all += thinking + bits/float64(baud)
	}
	return time.Duration(float64(left) * (thinking + bits/float64(speeds[0])) / all)
}

// greet sends all the probes at once, and reports whether anything made sense.
func (s *session) greet(wait time.Duration) bool {
	s.forget()
	s.send([]byte(emptyLine + attention))
	s.talk.request()
	return s.await(wait, func() bool { return s.recognised() || s.heard.text() })
}

func (s *session) speaker() string {
	switch {
	case s.speaksPPP() || s.heard.sevenBitFrames():
		return "PPP frames came"
	case s.heard.modem():
		return "a modem answered"
	}
	return "the far end said " + quote(s.heard.words())
}

func (s *session) noteUnreadable(h heard, requests int) {
	if h.total == 0 {
		s.note("Nothing came, unasked or in answer to Return, AT and %s.", figure.Plural(requests, "Configure-Request"))
		return
	}
	s.note("%s came, neither PPP nor text: % x.", figure.Plural(h.total, "byte"), h.last[:min(len(h.last), 16)])
}

func (s *session) explainUnreadable(h heard) {
	const glitch = 4 // bytes that plugging in can cause
	switch {
	case h.total <= glitch:
		s.conclude(Silent, "Nothing is heard on this line.",
			"Check that the far end has power and is running PPP, and that this is the right port. Two computers need a "+
				"crossed (null-modem) cable, and a modem a straight one. A broken receive wire looks the same, and so does a modem "+
				"left in data mode. To test this end, join its transmit and receive pins: the verdict should be \"loopback\".")
	case len(bytes.Trim(h.last, "\x00")) == 0:
		s.conclude(WrongSpeed, "Only zeros come, so the receive wire is held low, or the far end is far slower.",
			"Look for a far end without power, swapped RS-485 wires, TTL levels wired to RS-232, or a short to ground.")
	case h.escaped():
		s.note("The bytes have PPP's escapes, so the speed is right, but no frame began intact.")
		s.explainNoise(nil)
	case h.patterned():
		s.note("The bytes repeat, as those of a misread signal do.")
		s.conclude(WrongSpeed, "Something is sending, but diagnose cannot tell what: it makes no sense at any common speed.",
			"Look up the far end's speed and give it with --speed. If the speed is right, check for parity, for TTL levels "+
				"wired to RS-232, for swapped RS-485 wires, and for another protocol, such as Modbus or SLIP.")
	default:
		s.note("The bytes show no pattern, so no error rate can be given.")
		s.conclude(Noisy, "Only noise is heard on this line.",
			"Check the ground wire and the connectors, and that the far end has power: an open input picks up noise. "+
				"If the far end has an unusual speed, give it with --speed.")
	}
}
