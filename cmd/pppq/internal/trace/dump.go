package trace

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// Hex dumps have too many forms to tell apart by their looks. So each way of reading
// the text is tried, and the frames' own checksums say which is right.

// A piece is the octets of one line of text.
type piece struct {
	direction Direction
	octets    []byte
}

// A notation is one way to read hexadecimal.
type notation struct {
	offsets  bool // each line starts with one
	swapped  bool // words of 16 bits with the low octet first, as hexdump and od -x show
	unpadded bool // 3 stands for 03
}

var notations = []notation{{}, {offsets: true}, {offsets: true, swapped: true}, {unpadded: true}}

// readDump returns nothing unless the text holds a good frame.
func readDump(text string) (entries []Entry, oneSided bool) {
	lines := strings.Split(lineEnds.Replace(text), "\n")
	best := 0
	try := func(candidate []Entry) {
		if s := score(candidate); s > best {
			entries, best = candidate, s
		}
	}
	try(framesOf(literalPieces(lines)))
	for i := range lines {
		lines[i] = tidy(lines[i])
	}
	for _, n := range notations {
		try(framesOf(n.pieces(lines)))
	}
	if best == 0 {
		for _, n := range notations {
			try(bareFrames(n.pieces(lines)))
		}
	}
	return entries, settleDirections(entries)
}

// score is positive if there is a good frame, and higher for a cleaner reading.
func score(entries []Entry) int {
	good, others := 0, 0
	for _, e := range entries {
		if e.Frame.Kind == hdlc.Good {
			good++
		} else {
			others++
		}
	}
	const goodFrame = 1 << 8
	return max(good*goodFrame-others, min(good, 1))
}

func framesOf(pieces []piece) (entries []Entry) {
	keep := func(e Entry) {
		e.Frame.Data, e.Frame.Info = bytes.Clone(e.Frame.Data), bytes.Clone(e.Frame.Info)
		entries = append(entries, e)
	}
	streams := []*stream{newStream(Unknown, keep), newStream(Received, keep), newStream(Sent, keep)}
	for _, p := range pieces {
		if p.direction != Unknown && len(p.octets) > 0 {
			if other := streams[p.direction.Reverse()]; !other.framed {
				other.flushText() // a dialogue with a modem takes turns
			}
		}
		streams[p.direction].write(time.Time{}, p.octets)
	}
	for _, s := range streams {
		s.flushText() // a paste may well stop within a frame, which the line did not damage
	}
	return entries
}

// bareFrames is for control packets shown without flags or escapes, as Wireshark and
// many stacks print them. Each starts a line, and its Length field finds its end.
func bareFrames(pieces []piece) (entries []Entry) {
	for i := 0; i < len(pieces); i++ {
		data := pieces[i].octets
		protocol, info, ok := hdlc.SplitHeader(data)
		if !ok || !slices.Contains(controlProtocols, protocol) || len(info) < fsm.HeaderLen {
			continue
		}
		header, length, direction := len(data)-len(info), int(binary.BigEndian.Uint16(info[2:])), pieces[i].direction
		last := i
		for data = bytes.Clone(data); len(data) < header+length && last+1 < len(pieces); {
			last++
			data = append(data, pieces[last].octets...)
		}
		const fcs = 2
		if spare := len(data) - header - length; length >= fsm.HeaderLen && (spare == 0 || spare == fcs) {
			data, i = data[:header+length], last
			entries = append(entries, Entry{Direction: direction, Frame: hdlc.Frame{
				Kind: hdlc.Good, Protocol: protocol, Data: data, Info: data[header:], Octets: len(data) + Uncaptured,
			}})
		}
	}
	return entries
}

var controlProtocols = []hdlc.Protocol{hdlc.LCP, hdlc.PAP, hdlc.CHAP, hdlc.IPCP, hdlc.IPV6CP, protocolCCP}

// settleDirections takes a dump without directions as that of a raw file, unless both
// ends speak in it: then one end's request is answered.
func settleDirections(entries []Entry) (oneSided bool) {
	asked := map[string]bool{}
	for _, e := range entries {
		p, err := fsm.ParsePacket(e.Frame.Info)
		switch {
		case e.Direction != Unknown:
			return false
		case err != nil || e.Frame.Protocol != hdlc.LCP:
		case p.Code == fsm.ConfigureRequest:
			asked[string(p.Data)] = true
		case p.Code == fsm.ConfigureAck && asked[string(p.Data)]:
			return false
		}
	}
	for i := range entries {
		entries[i].Direction = Received
	}
	return true
}

var (
	wayOut    = regexp.MustCompile(`(?i)(^|[^a-z])(tx|sent|send|out|write|wrote)([^a-z]|$)`)
	wayIn     = regexp.MustCompile(`(?i)(^|[^a-z])(rx|rcvd|recv|received?|in|read)([^a-z]|$)`)
	clockTime = regexp.MustCompile(`(^|[^0-9A-Fa-f:])\d\d:\d\d:\d\d([.,]\d+)?($|[^0-9A-Fa-f:])`)
	// token is a word, and the marks before it.
	token     = regexp.MustCompile(`([^0-9A-Za-z]*)([0-9A-Za-z]+)`)
	offset    = regexp.MustCompile(`^[> ]*(?:0x)?([0-9A-Fa-f]{3,16})h?(:|\s|$)`)
	textField = regexp.MustCompile(`\s[|>].{1,32}[|<]$`)
)

// directionOf reads the label before a line's octets. Prose is no label.
func directionOf(label string, last Direction) Direction {
	const mostWords = 12
	words := strings.Fields(label)
	out, in := wayOut.MatchString(label), wayIn.MatchString(label)
	switch {
	case len(words) > mostWords || out == in:
		return last
	case out:
		return Sent
	}
	return Received
}

func (n notation) pieces(lines []string) (pieces []piece) {
	direction, inDump, repeating := Unknown, false, false
	var first, length int64 // by the offsets
	for _, line := range lines {
		if n.offsets {
			m := offset.FindStringSubmatch(line)
			if m == nil {
				repeating = strings.Trim(line, "> ") == "*" && len(pieces) > 0
				direction = directionOfHeading(line, direction)
				continue
			}
			// hexdump shows a run of equal lines as an asterisk.
			const odDigits, mostRepeats = 7, 4096
			at, _ := strconv.ParseInt(m[1], 16, 64)
			if octal, err := strconv.ParseInt(m[1], 8, 64); err == nil && len(m[1]) == odDigits && isOctalDump(lines) {
				at = octal
			}
			if len(pieces) == 0 {
				first = at
			}
			for i := 0; repeating && first+length < at && i < mostRepeats; i++ {
				pieces = append(pieces, pieces[len(pieces)-1])
				length += int64(len(pieces[len(pieces)-1].octets))
			}
			line, repeating, inDump = line[len(m[0]):], false, true
		}
		line = textField.ReplaceAllString(clockTime.ReplaceAllString(line, "$1 T $3"), "")
		label, octets, rest := n.longestRun(line)
		// A few octets count only where they could be the end of a dump, and not a word of prose.
		const plenty = 4
		labelled := len(octets) > 0 && directionOf(label, Unknown) != Unknown
		hasLetters := func(s string) bool { return strings.ContainsFunc(s, unicode.IsLetter) }
		alone := !hasLetters(rest) || strings.HasPrefix(rest, "  ")
		inDump = len(octets) >= plenty || len(octets) > 0 && alone && (inDump || labelled)
		if !inDump {
			direction = directionOfHeading(line, direction)
			continue
		}
		direction = directionOf(label, direction)
		pieces = append(pieces, piece{direction, octets})
		length += int64(len(octets))
	}
	return pieces
}

// directionOfHeading reads a short line such as "TX:" or "Received 24 bytes".
func directionOfHeading(line string, last Direction) Direction {
	const mostWords = 4
	if len(strings.Fields(line)) > mostWords {
		return last
	}
	return directionOf(line, last)
}

// isOctalDump tells od's offsets from hexdump's, which have as many digits.
func isOctalDump(lines []string) bool {
	const sample = 8
	return !slices.ContainsFunc(lines[:min(len(lines), sample)], func(line string) bool { return strings.HasPrefix(line, "0000010 ") })
}

// longestRun finds a line's octets: the longest run of groups of digits of one width,
// of which the last may be shorter. A wide gap ends it, as a column of text follows.
func (n notation) longestRun(line string) (label string, octets []byte, rest string) {
	var run []byte
	start, width := 0, 0
	for _, m := range token.FindAllStringSubmatchIndex(line, -1) {
		gap, word := line[m[2]:m[3]], line[m[4]:m[5]]
		if len(word) > 2 && (word[:2] == "0x" || word[:2] == "0X") {
			word = word[2:]
		} else if strings.HasSuffix(gap, `\`) && word[0] == 'x' {
			word = word[1:]
		}
		if len(word) == 1 && n.unpadded {
			word = "0" + word
		}
		group, err := hex.DecodeString(word)
		if n.swapped {
			slices.Reverse(group)
		}
		wideGap := strings.Contains(gap, "   ") || width > 2 && strings.Contains(gap, "  ")
		isLabel := strings.HasPrefix(line[m[5]:], ": ") || strings.HasPrefix(line[m[5]:], ") ")
		if err != nil || isLabel || len(word) > width || width > 2 && len(run)*2%width != 0 || wideGap || strings.Contains(gap, ": ") {
			run, start, width = nil, m[4], len(word)
		}
		if err != nil || isLabel {
			width = 0
			continue
		}
		run = append(run, group...)
		if len(run) > len(octets) || len(run) == len(octets) && !wideGap {
			label, octets, rest = line[:start], run, line[m[5]:]
		}
		if n.offsets && wideGap && len(octets) > len(run) {
			break
		}
	}
	return label, octets, rest
}

// windows1252 is that code page's letters for the octets from 0x80 on.
var windows1252 = []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")

var escaped = regexp.MustCompile(`\\x[0-9A-Fa-f]{2}|\\[0-3][0-7]{2}|\\[\\'"nrt]`)

// literalPieces reads octets that are shown as themselves: in Latin-1, as a terminal
// does, or with escapes, as Python and strace do.
func literalPieces(lines []string) (pieces []piece) {
	direction := Unknown
	for _, line := range lines {
		from, to := strings.IndexAny(line, `'"`), strings.LastIndexAny(line, `'"`)
		isString := from >= 0 && from < to && (escaped.MatchString(line) || strings.HasSuffix(line[:from], "b")) && !strings.Contains(line[:from], "}")
		if isString {
			direction, line = directionOf(line[:from], direction), line[from+1:to]
			line = escaped.ReplaceAllStringFunc(line, func(e string) string {
				c, _, _, _ := strconv.UnquoteChar(e, e[len(e)-1])
				return string(c)
			})
		}
		var octets []byte
		for _, c := range line {
			if c <= 0xff {
				octets = append(octets, byte(c))
			} else if i := slices.Index(windows1252, c); i >= 0 {
				octets = append(octets, 0x80+byte(i))
			}
		}
		if isString || bytes.ContainsAny(octets, "~}") {
			pieces = append(pieces, piece{direction, octets})
		}
	}
	return pieces
}
