package diagnose

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
)

// heard is the bytes that came at one speed, for when they are not good frames.
type heard struct {
	total int
	last  []byte
}

const heardLimit = 4096

func (h *heard) add(p []byte) {
	h.total += len(p)
	h.last = append(h.last, p...)
	h.last = h.last[max(len(h.last)-heardLimit, 0):]
}

// lcpHeader starts each LCP frame that negotiates: address, escaped control
// and protocol (RFC 1662 §3.1, §7.1).
var lcpHeader = []byte{0xff, 0x7d, 0x23, 0xc0, 0x21}

// headers counts the LCP frames that began intact, which shows that the speed
// is right even if none of them ended so.
func (h *heard) headers() int { return bytes.Count(h.last, lcpHeader) }

// strippedHeaders counts those that began intact but for the eighth bits.
func (h *heard) strippedHeaders() int {
	return bytes.Count(sevenBits(h.last), sevenBits(lcpHeader)) - h.headers()
}

// sevenBitFrames needs more than one inverted bit could explain.
func (h *heard) sevenBitFrames() bool {
	return h.headers() == 0 && (h.strippedHeaders() >= 2 || bytes.Contains(h.last, sevenBits(lcpHeader)))
}

// escaped reports the mark of LCP's negotiation, in which about every other
// octet is an escaped control character. That outlasts noise which spoils headers.
func (h *heard) escaped() bool {
	const escape, least = 0x7d, 16
	n := 0
	for i := 1; i < len(h.last); i++ {
		if h.last[i-1] == escape && h.last[i]^0x20 < ' ' {
			n++
		}
	}
	return n >= least && n*8 >= len(h.last)
}

func sevenBits(p []byte) []byte {
	out := make([]byte, len(p))
	for i, c := range p {
		out[i] = c & 0x7f
	}
	return out
}

var (
	// The result codes of ITU-T V.250, as words or as the digit for OK.
	resultCode  = regexp.MustCompile(`(^|[\r\n])(OK|ERROR|RING|NO CARRIER|\+CME ERROR:[ -~]*)[\r\n]|^[\x08\r]*(AT\r)?0\r$`)
	loginPrompt = regexp.MustCompile(`(?i)(login|user ?name|password|passcode) ?:`)
	shellPrompt = regexp.MustCompile(`\n[ -~\r\x1b]*[#$%>] ?$`)
)

func (h *heard) modem() bool { return resultCode.Match(h.last) }
func (h *heard) login() bool { return loginPrompt.Match(h.last) }
func (h *heard) shell() bool { return shellPrompt.Match(h.last) && isText(h.last) }

// parityText reports a prompt or a result code that has parity in its eighth bits.
func (h *heard) parityText() bool {
	plain := heard{last: sevenBits(h.last)}
	return !h.modem() && !h.login() && (plain.modem() || plain.login())
}

// text reports lines of words, other than an echo of ours.
func (h *heard) text() bool {
	const least = 12
	return len(h.words()) >= least && isText(h.last) && bytes.ContainsAny(h.last, " \r\n")
}

// words is the text without the echo of our own greeting.
func (h *heard) words() string {
	return strings.TrimSpace(strings.NewReplacer("\b", "", attention, "").Replace(string(h.last)))
}

func isText(p []byte) bool {
	odd := 0
	for _, c := range p {
		if (c < ' ' || c > '|') && !strings.ContainsRune("\a\b\t\r\n\x1b~", rune(c)) {
			odd++
		}
	}
	return odd*20 <= len(p)
}

// patterned tells a misread signal from noise. A UART at the wrong speed makes
// few different octets, and the same ones from each repeated frame.
func (h *heard) patterned() bool {
	seen, repeats := map[[2]byte]bool{}, 0
	for i := 1; i < len(h.last); i++ {
		pair := [2]byte(h.last[i-1:])
		if seen[pair] {
			repeats++
		}
		seen[pair] = true
	}
	return repeats > 0 && repeats*4 >= len(h.last)
}

// quote shows the end of some text from the line, made harmless.
func quote(text string) string {
	const most = 100
	return strconv.QuoteToASCII(text[max(len(text)-most, 0):])
}
