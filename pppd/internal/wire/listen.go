package wire

import (
	"bytes"
	"time"

	"pppq/hdlc"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/instant"
)

const (
	// How long the line must have been quiet before a result code is believed.
	// After half a frame it takes longer, as the rest may yet come.
	quietAfterText  = 100 * time.Millisecond
	quietAfterFrame = 2 * time.Second

	// loopLimit is how many of our own frames in a row show that an open line has
	// been looped back.
	loopLimit = 3
)

// listener watches for the two signs that no peer is at the far end any more: a
// modem's NO CARRIER or greeting, and our own frames coming back.
type listener struct {
	resultAt  time.Time // when a result code will be believed, or zero
	words     string
	dropped   bool
	heardPPP  bool
	ownFrames int // received since the last of the peer's
}

// CallDropped reports whether the modem has shown that the call is over, and in what words.
func (l *listener) CallDropped(now time.Time) (words string, dropped bool) {
	if instant.Due(now, l.resultAt) {
		l.dropped, l.resultAt = true, time.Time{}
	}
	return l.words, l.dropped
}

// HeardOurselves and HeardPeer say whose Magic-Number a frame bore (RFC 1661 §6.4).
func (l *listener) HeardOurselves() { l.ownFrames++ }
func (l *listener) HeardPeer()      { l.ownFrames = 0 }

// Looped reports whether the line returns what we send.
func (l *listener) Looped() bool { return l.ownFrames >= loopLimit }

// ListenForResultCode looks at what has come since the last flag. Without DCD, a
// result code is all the sign that a modem gives of having dropped the call.
func (w *Wire) ListenForResultCode(now time.Time) {
	w.resultAt = time.Time{}
	pending := w.Rx.Pending()
	if len(pending) == 0 || w.dropped {
		return
	}
	if last := pending[len(pending)-1]; last != '\n' && last != '\r' && !explain.IsNoCarrier(pending) {
		return
	}
	w.words = w.lastWords(pending)
	switch {
	case w.words == "":
	case startsAsText(pending):
		w.resultAt = now.Add(quietAfterText)
	case w.words != explain.NoCarrier || bytes.HasSuffix(pending, []byte("\r\n"+explain.NoCarrier+"\r\n")):
		w.resultAt = now.Add(quietAfterFrame) // a greeting has more lines after it
	}
}

// startsAsText holds for no frame, as a header cannot look like this.
func startsAsText(data []byte) bool {
	return bytes.HasPrefix(data, []byte("\r\n")) || bytes.HasPrefix(bytes.TrimLeft(data, "\r\n"), []byte(explain.NoCarrier))
}

// lastWords takes no greeting for a restart before PPP has been heard.
func (l *listener) lastWords(text []byte) string {
	if words := explain.LastWords(text); words == explain.NoCarrier || l.heardPPP {
		return words
	}
	return ""
}

// hear takes each frame. It is text if a modem has echoed the flag of our next one.
func (l *listener) hear(f hdlc.Frame) {
	l.heardPPP = l.heardPPP || f.Kind == hdlc.Good
	if f.Kind != hdlc.Text {
		return
	}
	if words := l.lastWords(f.Data); explain.IsNoCarrier(f.Data) || words != "" && startsAsText(f.Data) {
		l.words, l.dropped = words, true
	}
}
