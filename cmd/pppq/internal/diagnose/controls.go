package diagnose

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"pppq/hdlc"
)

const (
	xon  = 0x11
	xoff = 0x13
)

// suspects are the characters that equipment may act on or swallow: those of
// the ACCM, DEL, and XOFF and XON with parity (RFC 1662 §4.2). XOFF comes
// before XON, so that a path which obeys them is left running.
var suspects = func() []byte {
	list := []byte{xoff, xon, xoff | 0x80, xon | 0x80, 0x7f}
	for c := range byte(' ') {
		if c != xon && c != xoff {
			list = append(list, c)
		}
	}
	return list
}()

// passage is what one direction does to the suspects.
type passage struct {
	eaten []byte
	// finished is false if time ran out with some of them in doubt.
	finished bool
	// strikes is the fewest failures on which one was found eaten.
	strikes int
}

// The chances that noise alone makes a character seem eaten: the one to test
// down to, and the one that must still hold once the noise is better known.
const (
	certainty = 1e-5
	doubt     = 1e-3
)

func (p *passage) eat(c byte, strikes int) {
	if len(p.eaten) == 0 || strikes < p.strikes {
		p.strikes = strikes
	}
	p.eaten = append(p.eaten, c)
}

// confirm withdraws findings that rest on too few strikes.
func (p *passage) confirm(strikes int) {
	if len(p.eaten) > 0 && p.strikes < strikes {
		*p = passage{}
	}
}

// strikes is how many failures in a row noise would cause by no more than chance.
func (e *echoer) strikes(chance float64) int {
	sent, lost := 1.0, 0.0
	for _, p := range e.decided() {
		if p.size <= smallEcho {
			sent++
			if p.lost {
				lost++
			}
		}
	}
	return max(3, int(math.Ceil(math.Log(chance)/math.Log(lost/sent))))
}

// outbound sends the suspects unescaped, once those of the replies are safe.
// A group that keeps failing is tried again one character at a time.
func (e *echoer) outbound(deadline time.Time) passage {
	type group struct {
		chars    []byte
		failures int
		last     *echo
	}
	// The peer itself drops what is in its map.
	chars := slices.DeleteFunc(slices.Clone(suspects), func(c byte) bool { return e.theirs.ACCM>>c&1 == 1 })
	groups := []group{{chars: chars}}
	var result passage
	for len(groups) > 0 && e.wire.before(deadline) && e.negotiate(deadline) {
		before := e.wire.sent
		for i := range groups {
			g := &groups[i]
			g.last = e.post(g.chars, g.chars, true)
			if bytes.ContainsAny(sevenBits(g.chars), string(rune(xoff))) {
				e.wire.send([]byte{xon})
			}
		}
		if !e.settle(e.wire.sent-before, deadline) {
			break
		}
		var next []group
		for _, g := range groups {
			if g.last.lost {
				g.failures++
			}
			switch {
			case g.last.answered:
			case len(g.chars) == 1 && g.failures >= e.strikes(certainty):
				result.eat(g.chars[0], g.failures)
			case len(g.chars) == 1 || g.failures < 2:
				next = append(next, g)
			default:
				// Flow control is the usual cause, so try the rest together first.
				var rest []byte
				for _, c := range g.chars {
					if len(g.chars) == len(chars) && c&0x7f != xon && c&0x7f != xoff {
						rest = append(rest, c)
					} else {
						next = append(next, group{chars: []byte{c}})
					}
				}
				if len(rest) > 0 {
					next = append(next, group{chars: rest})
				}
			}
		}
		groups = next
	}
	result.finished = len(groups) == 0
	return result
}

// inbound has the peer send the suspects unescaped, each behind a label. The
// labels show which are missing even though the frame's FCS then fails.
func (e *echoer) inbound(deadline time.Time) passage {
	const mark = 'z'
	label := func(i int) []byte { return []byte{mark, '0' + byte(i)} }
	var data []byte
	for i, c := range suspects {
		data = append(append(data, label(i)...), c)
	}
	data = append(data, mark)

	e.ours.ACCM, e.onTrial = 0, true
	e.renegotiate()
	failures, passed := make([]int, len(suspects)), make([]bool, len(suspects))
	posts, replies := 0, 0
	e.onFrame = func(f hdlc.Frame) {
		if bytes.Count(f.Data, []byte{mark}) < len(suspects)/2 || len(f.Data) > 2*len(data) {
			return
		}
		replies++
		// An FCS or a Magic-Number may look like a label, so a pass is sought first.
		for i, c := range suspects {
			if bytes.Contains(f.Data, append(label(i), c, mark)) {
				passed[i] = true
			} else if bytes.Contains(f.Data, label(i)) {
				failures[i]++
			}
		}
	}

	var result passage
	for !result.finished && e.wire.before(deadline) && e.negotiate(deadline) {
		before := replies
		p := e.post(data, nil, true)
		posts++
		e.wire.await(e.patience()+e.expected(len(data)), func() bool { return replies > before || p.answered })
		if p.answered && replies == 0 {
			posts = 0
			break // this peer does not send the data back
		}
		result = passage{finished: true}
		for i, c := range suspects {
			switch {
			case passed[i]:
			case failures[i] >= e.strikes(certainty):
				result.eat(c, failures[i])
			default:
				result.finished = false
			}
		}
	}
	e.onFrame = nil
	e.missed += max(posts-replies, 0)
	if !result.finished || len(result.eaten) > 0 {
		e.ours.ACCM = uint32(hdlc.DefaultACCM)
		e.renegotiate()
		e.negotiate(e.wire.end)
	}
	e.onTrial = false
	return result
}

func names(chars []byte) string {
	var list []string
	for _, c := range slices.Sorted(slices.Values(chars)) {
		list = append(list, fmt.Sprintf("0x%02x", c)+map[byte]string{0: " (NUL)", '\n': " (LF)", '\r': " (CR)", xon: " (XON)", xoff: " (XOFF)"}[c])
	}
	return strings.Join(list, ", ")
}

// cure returns the asyncmap, and all the options, that escape what is eaten.
func cure(out, in passage) (asyncmap, options string) {
	var accm hdlc.ACCM
	var others []string
	for _, c := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(out.eaten, in.eaten)))) {
		if c < ' ' {
			accm |= 1 << c
		} else {
			others = append(others, fmt.Sprintf("%02x", c))
		}
	}
	if !out.finished || !in.finished {
		accm = hdlc.DefaultACCM
	}
	asyncmap = fmt.Sprintf("%08x", uint32(accm))
	options = "asyncmap " + asyncmap
	if len(others) > 0 {
		options += " escape " + strings.Join(others, ",")
	}
	return asyncmap, options
}
