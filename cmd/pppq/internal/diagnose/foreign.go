package diagnose

import (
	"bytes"
	"regexp"

	"pppq/hdlc"
)

var (
	// nmea is a sentence of NMEA 0183, as from a satellite receiver.
	nmea = regexp.MustCompile(`[$!][A-Z]{4,6},[ -)+-~]*\*[0-9A-Fa-f]{2}`)
	// kernelText is what a booting or running system prints on its console.
	kernelText = regexp.MustCompile(`\[ *\d+\.\d{3,}\] [ -~]+|(U-Boot|Linux version|Kernel panic|Starting kernel)[ -~]*`)
	// phrase is words with spaces between, which neither noise nor our echoes make.
	phrase = regexp.MustCompile(`[ -|]*[A-Za-z]{3,}[ -|]* [ -|]*[A-Za-z]{3,}[ -|]* [ -|]+`)
	// telnetOptions are two of IAC with WILL, WONT, DO or DONT, and an option (RFC 854).
	telnetOptions = regexp.MustCompile(`(\x{ff}[\x{fb}-\x{fe}][\x00-\x31]){2}`)
)

// latin1 lets a regular expression match octets.
func latin1(p []byte) string {
	runes := make([]rune, len(p))
	for i, c := range p {
		runes[i] = rune(c)
	}
	return string(runes)
}

// doubledHeaders counts the LCP frames whose address was doubled, as Telnet does to 0xff.
func (h *heard) doubledHeaders() int { return bytes.Count(h.last, append([]byte{0xff}, lcpHeader...)) }

func (h *heard) telnet() bool {
	return h.doubledHeaders() >= 2 && h.doubledHeaders() == h.headers() || telnetOptions.MatchString(latin1(h.last[:min(len(h.last), 64)]))
}

func (s *session) explainTelnet() {
	if n := s.heard.doubledHeaders(); n > 0 {
		s.note("In %d frames, the first byte 0xff came twice.", n)
	} else {
		s.note("It began with Telnet's negotiation: % x.", s.heard.last[:min(len(s.heard.last), 12)])
	}
	s.blame(Noisy, Telnet)
}

// needsEscapedFF tries a peer that has ignored all our requests with some that hold no 0xff.
func (s *session) needsEscapedFF() bool {
	t := s.talk
	for try := 0; try < 2 && !t.answered; try++ {
		clear(t.asked)
		t.requestWithoutFF()
		s.await(t.patience(), func() bool { return t.answered })
	}
	return t.answered
}

// noteChatter keeps the text that came among a peer's frames.
func (t *talk) noteChatter(f hdlc.Frame) {
	const least = 16 // characters, which is more than a modem's result codes have
	if f.Kind == hdlc.Good || t.good == 0 {
		return // a banner may come before the first frame
	}
	if text := phrase.Find(f.Data); len(text) >= least {
		t.chatter, t.chatterLines = string(text), t.chatterLines+1
	}
}

func (s *session) explainConsole() {
	s.note("Text came among the frames, %d times, such as %s.", s.talk.chatterLines, quote(s.talk.chatter))
	s.blame(Noisy, Console)
}

// explainText is for a far end that sends text, and no prompt.
func (s *session) explainText() {
	if s.explainReboots() {
		return
	}
	s.note("It said %s.", quote(s.heard.words()))
	switch {
	case s.heard.boots() > 0:
		s.conclude(ModemCommands, "A modem has just started, and does not answer yet.", "Give it half a minute, and diagnose again.")
	case nmea.Match(s.heard.last):
		s.note("Those are NMEA sentences, as from a satellite receiver.")
		s.blame(LoginPrompt, WrongPort)
	case kernelText.Match(s.heard.last):
		s.blame(LoginPrompt, Console)
	default:
		s.conclude(LoginPrompt, "The far end sends text, and is not running PPP.",
			"Check that this is the right port. If it is, stop the console or program that holds it at the far end, "+
				"or start PPP there with a connect script.")
	}
}
