package explain

import (
	"bytes"
	"fmt"
	"slices"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// sampleLen is how many octets of a call's start are kept, to be quoted.
const sampleLen = 120

// NoCarrier is the result code by which a modem says that the call has dropped.
const NoCarrier = "NO CARRIER"

// IsNoCarrier reports whether text is that result code and nothing more.
func IsNoCarrier(text []byte) bool { return string(bytes.Trim(text, "\r\n ")) == NoCarrier }

// greetings are what modules print as they start. Plainer ones, such as START, are
// left out: a board that shares its console with PPP may print those in mid-call.
var greetings = []string{"RDY", "^SYSSTART", "+SYSSTART", "*ATREADY: 1"}

// LastWords returns the line of text, if there is one, by which a modem shows that
// its call is over: NO CARRIER, or its greeting after a restart.
func LastWords(text []byte) string {
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if words := string(bytes.Trim(line, " ")); words == NoCarrier || slices.Contains(greetings, words) {
			return words
		}
	}
	return ""
}

// Heard is what the line has brought while LCP has been trying to open.
type Heard struct {
	// AskedAuth means that the peer has asked us to authenticate.
	AskedAuth bool
	// lackedMethod is the method that it asked for last, if we lack that.
	lackedMethod string

	octets, high, printable, escapes int    // high octets have bit 7 set
	sample                           []byte // the first octets of the call
	frames, damaged                  int
	requests, answers                int // LCP's Configure packets
	askedLQR                         bool
}

// Reset forgets all but what the peer asked of authentication.
func (h *Heard) Reset() { *h = Heard{AskedAuth: h.AskedAuth, lackedMethod: h.lackedMethod} }

// AddOctets takes one read from the line.
func (h *Heard) AddOctets(p []byte, keepSample bool) {
	h.octets += len(p)
	for _, c := range p {
		switch {
		case c >= 0x80:
			h.high++
		case c == '}':
			h.escapes++
		case c >= ' ' && c < 0x7f || c == '\r' || c == '\n' || c == '\t':
			h.printable++
		}
	}
	if keepSample {
		h.sample = append(h.sample, p[:min(len(p), sampleLen-len(h.sample))]...)
	}
}

// AddFrame takes one frame, good or not.
func (h *Heard) AddFrame(f hdlc.Frame) {
	if f.Kind.IsError() {
		h.damaged++
	}
	if f.Kind != hdlc.Good {
		return
	}
	h.frames++
	switch p, err := fsm.ParsePacket(f.Info); {
	case err != nil || f.Protocol != hdlc.LCP:
	case p.Code == fsm.ConfigureRequest:
		h.requests++
		opts, _ := fsm.ParseOptions(p.Data)
		h.askedLQR = h.askedLQR || slices.ContainsFunc(opts, isQualityOption)
		if i := slices.IndexFunc(opts, isAuthOption); i >= 0 {
			h.AskedAuth, h.lackedMethod = true, lackedMethod(opts[i])
		}
	case p.Code <= fsm.ConfigureReject:
		h.answers++
	}
}

func isAuthOption(o fsm.Option) bool { return o.Type == 3 } // RFC 1661 §6.2

func isQualityOption(o fsm.Option) bool { return o.Type == 4 } // RFC 1333 §2.5

// StoppedAtOurRequest reports whether the peer may have choked on our request for
// reports: it has never answered, and has not asked for any itself. spoke means that
// it did send PPP. If it did not, it sent nothing at all.
func (h *Heard) StoppedAtOurRequest() (suspect, spoke bool) {
	return h.answers == 0 && !h.askedLQR && (h.requests > 0 || h.octets == 0), h.requests > 0
}

// isText wants three quarters of the octets printable, which allows for a banner's
// colours and accents. Damaged LCP frames are mostly printable too, but more than
// a tenth of their octets are escapes.
func (h *Heard) isText() bool {
	return h.octets > 0 && h.frames == 0 && h.printable*4 >= h.octets*3 && h.escapes*10 < h.octets
}

// inPlaceOfAnswer says what came in place of an answer.
func (h *Heard) inPlaceOfAnswer() (text, advice string) {
	came := ""
	if len(h.sample) > 0 {
		came = fmt.Sprintf("; it sent %+q", h.sample)
	}
	switch {
	case h.octets == 0:
		return "nothing was received", "check the cable, the device and flow control, and that the far end is on and running PPP"
	case h.isText():
		return "the far end is not running PPP, and answers with text" + came,
			"check that the connect script gets past the modem or the login, and starts PPP"
	case h.frames == 0 && h.high == 0:
		return "the far end is not running PPP, or the line is not 8-bit clean: all bytes had bit 7 set to 0" + came,
			"check that the login starts PPP, and that every hop is set to 8 data bits and no parity"
	case h.frames == 0:
		return fmt.Sprintf("only damaged frames or noise came (%d bytes)", h.octets),
			"check that both ends have the same speed, with 8 data bits and no parity"
	case h.damaged > h.frames:
		return fmt.Sprintf("%d of %d frames came damaged", h.damaged, h.damaged+h.frames),
			"check the cable and flow control, or lower the speed"
	case h.answers == 0 && h.requests > 0:
		return "the peer's requests arrive, but it never answers ours", "check our transmit wire, and flow control"
	case h.answers == 0:
		return "PPP frames arrive, but none answers ours", "check our transmit wire, or reset the far end, which may still be in an earlier call"
	}
	return "the peer answers, but then stops or does not match our request", "check the line and the peer's log; debug shows the exchange"
}
