package chat

import (
	"bytes"
	"context"
	"errors"
	"os"
	"time"

	"pppq/hdlc"
)

const (
	escapeSequence = "+++"
	// guardTime is the silence that must stand on both sides of the escape
	// sequence: register S12, one second by default, and a margin.
	guardTime  = 1200 * time.Millisecond
	answerTime = 500 * time.Millisecond
	hangUpTime = 3 * time.Second
	dtrDrop    = time.Second
)

// terminateRequest is answered in every state of a running LCP (RFC 1661 §4.1),
// and its frame holds nothing that a modem in command mode would act on.
var terminateRequest = []byte{5, 1, 0, 4}

var errStuck = errors.New("the modem is in data mode, and heeds neither +++ nor DTR; reset it or cycle its power")

// Recover is for a modem that does not answer commands. If it is still in a
// call, as it is when the last program to use it was killed, Recover hangs up
// and reports true: the modem has just said OK, and can be dialled.
//
// It asks PPP to end, then sends +++ between guard times, then ATH; DTR is
// dropped only if these fail. If neither PPP nor OK comes back it gives up
// after 3 s, and reports false. It leaves the line with no deadlines.
func Recover(ctx context.Context, line Line) (bool, error) {
	w := wire{ctx, line}
	defer w.clearDeadlines()
	return hangUp(w, false)
}

func hangUp(w wire, inCall bool) (bool, error) {
	m := modem{wire: w, frames: newFrameWatch(), inCall: inCall}
	request := hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}).Append(nil, hdlc.LCP, terminateRequest)
	m.ask(string(request), "", guardTime)
	escaped := m.ask(escapeSequence, "OK\r", guardTime+answerTime)
	if !escaped && !m.inCall {
		return false, m.err
	}
	if m.ask("ATH\r", "OK\r", hangUpTime) {
		return true, nil
	}
	if line, ok := w.line.(interface{ SetDTR(bool) error }); ok && m.err == nil && line.SetDTR(false) == nil {
		w.sleep(dtrDrop)
		m.err = line.SetDTR(true)
		m.ask("", "", answerTime)
	}
	// Even without DTR: the first ATH is lost if it met the end of the call.
	if m.ask("ATH\r", "OK\r", hangUpTime) {
		return true, nil
	}
	if m.err != nil {
		return false, m.err
	}
	return false, errStuck
}

// modem is the far end of a recovery. After an error it does nothing more.
type modem struct {
	wire   wire
	frames frameWatch
	inCall bool // it has sent PPP
	err    error
}

// ask sends s, and listens until the answer comes or the time is up.
func (m *modem) ask(s, answer string, wait time.Duration) bool {
	if m.err == nil && s != "" {
		m.err = m.wire.write([]byte(s), after(wait))
	}
	var seen []byte
	for deadline := after(wait); m.err == nil; {
		c, err := m.wire.readByte(deadline)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		m.err = err
		m.inCall = m.frames.sawPPP(c) || m.inCall
		seen = appendBounded(seen, c, len(answer))
		if answer != "" && endsWith(seen, answer) {
			return true
		}
	}
	return false
}

// frameWatch looks for PPP among a modem's text.
type frameWatch struct{ decoder *hdlc.Decoder }

func newFrameWatch() frameWatch { return frameWatch{hdlc.NewDecoder(0)} }

// sawPPP reports whether c ends a good frame, other than our own echoed back.
func (w frameWatch) sawPPP(c byte) bool {
	f, _, ok := w.decoder.Next([]byte{c})
	return ok && f.Kind == hdlc.Good && !bytes.Equal(f.Info, terminateRequest)
}
