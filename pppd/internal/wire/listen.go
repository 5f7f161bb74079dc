package wire

import (
	"bytes"
	"slices"
	"time"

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
// modem's NO CARRIER, and our own frames coming back.
type listener struct {
	resultAt  time.Time // when a result code will be believed, or zero
	dropped   bool
	ownFrames int // received since the last of the peer's
}

// CallDropped reports whether the modem has said NO CARRIER.
func (l *listener) CallDropped(now time.Time) bool {
	if instant.Due(now, l.resultAt) {
		l.dropped, l.resultAt = true, time.Time{}
	}
	return l.dropped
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
	if len(pending) < len(explain.NoCarrier) {
		return
	}
	if last := pending[len(pending)-1]; last != '\n' && last != '\r' && !explain.IsNoCarrier(pending) {
		return
	}
	// A frame starts with its header, which cannot look like this.
	isText := bytes.HasPrefix(pending, []byte("\r\n")) || bytes.HasPrefix(bytes.TrimLeft(pending, "\r\n"), []byte(explain.NoCarrier))
	lines := bytes.FieldsFunc(pending, func(r rune) bool { return r == '\r' || r == '\n' })
	switch {
	case isText && slices.ContainsFunc(lines, explain.IsNoCarrier):
		w.resultAt = now.Add(quietAfterText)
	case bytes.HasSuffix(pending, []byte("\r\n"+explain.NoCarrier+"\r\n")):
		w.resultAt = now.Add(quietAfterFrame)
	}
}
