package diagnose

import (
	"slices"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/lcp"
)

// Noise strikes frames by their length, at any time. This file finds the losses
// that follow another pattern: a limit on size, or spells of silence.

// sizeLimit returns the least size of which all echoes were lost, if all larger ones
// were lost too and few smaller ones were. Noise would not draw that line so sharply.
func sizeLimit(sums []Echoes) int {
	const few = 6 // one in so many, as an echo may be lost with the large one before it
	first := slices.IndexFunc(sums, func(e Echoes) bool { return e.Lost*few > e.Sent })
	if first <= 0 || slices.ContainsFunc(sums[first:], func(e Echoes) bool { return e.Lost < e.Sent }) {
		return 0
	}
	return sums[first].Size
}

// A sizeTest tells a line that loses long bursts from a peer that ignores large echoes.
type sizeTest struct {
	done bool
	// Of the small echoes that were sent in one burst, passed came back before the
	// first was lost. Those held so many octets.
	sent, lost, passed, octets int
	// overflows is set if each burst lost two fifths or more from there on, and dropsLarge if the peer did
	// not see another kind of large frame either.
	overflows, dropsLarge bool
}

const sizeTries = 2

func (e *echoer) testSize(size int) {
	test := &e.sizeTest
	test.done = true
	for try := 0; try < sizeTries && (try == 0 || test.overflows); try++ {
		burst := e.burst(size)
		if !e.wire.before(e.wire.end) { // so their fate is not known
			return
		}
		passed := slices.IndexFunc(burst, func(p *echo) bool { return !p.answered })
		test.sent, test.passed, test.lost = len(burst), passed, 0
		for _, p := range burst {
			if !p.answered {
				test.lost++
			}
		}
		test.octets = max(passed, 0) * burst[0].wire
		test.overflows = passed > 0 && test.lost >= spellEchoes && test.lost*5 >= 2*(len(burst)-passed)
	}
	if test.lost == 0 {
		seen := false
		for try := 0; try < sizeTries && !seen; try++ {
			seen = e.rejects(size)
		}
		test.dropsLarge = !seen && e.rejects(smallEcho)
	}
}

// burst sends small echoes in one write, until they are longer than one of size.
func (e *echoer) burst(size int) (burst []*echo) {
	var octets []byte
	for len(octets) < size+mediumEcho {
		p, wire := e.prepare(e.filler(smallEcho), nil, true)
		burst, octets = append(burst, p), append(octets, wire...)
	}
	e.wire.await(time.Until(e.wire.idle)+2*slack, never) // for the buffer to empty
	e.wire.send(octets)
	// The line must fall idle, or the next echo would be part of the burst.
	if !e.wire.await(e.expected(len(octets))/2+e.patience(), func() bool { return burst[len(burst)-1].answered }) {
		e.settle(0, e.wire.end)
	}
	return burst
}

// rejects sends a packet of an unknown code, which a peer must answer with a
// Code-Reject whatever its size (RFC 1661 §5.6).
func (e *echoer) rejects(size int) bool {
	const unknown = lcp.EchoRequest + 0x40
	before := e.codeRejects
	e.send(unknown, e.id(), e.filler(size))
	return e.wire.await(e.expected(size)*5/4+slack, func() bool { return e.codeRejects > before })
}

func (s *session) explainOverflow(test sizeTest, limit int) {
	if test.overflows {
		s.note("Of %d small echoes in one burst, the first %d came back, which is about %d octets. %d were lost after that.",
			test.sent, test.passed, test.octets, test.lost)
	} else {
		s.note("The peer did not see another kind of frame of %d octets either, so it does not merely ignore large echoes.", limit)
	}
	s.blame(Noisy, FlowControl)
}

// A spell of silence is at least this many small echoes lost in a row, over at least this long.
const (
	spellEchoes = 3
	spellTime   = 300 * time.Millisecond
)

// silentSpells returns their lengths, if they explain the loss: outside them next to
// nothing was lost, although noise would have taken the larger echoes first.
func silentSpells(log []*echo) (spells []time.Duration) {
	var others, largerPassed int
	for len(log) > 0 {
		n := slices.IndexFunc(log, func(p *echo) bool { return !p.lost })
		if n == 0 {
			if log[0].size > smallEcho {
				largerPassed++
			}
			log = log[1:]
			continue
		} else if n < 0 {
			n = len(log)
		}
		small := slices.DeleteFunc(slices.Clone(log[:n]), func(p *echo) bool { return p.size > smallEcho })
		if length := log[min(n, len(log)-1)].sent.Sub(log[0].sent); len(small) >= spellEchoes && length >= spellTime {
			spells = append(spells, length)
		} else {
			others += n
		}
		log = log[n:]
	}
	if largerPassed < 2 || others*3 > largerPassed {
		return nil
	}
	return spells
}

func (s *session) explainSpells(spells []time.Duration) {
	s.note("Echoes of every size were lost in %s, the longest of about %s, and next to none in between.",
		figure.Plural(len(spells), "spell"), figure.Duration(slices.Max(spells)))
	s.blame(Noisy, Dropouts)
}
