package pppd

import (
	"bytes"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

const (
	sampleLen = 120

	// How long the line must have been quiet before a result code is believed.
	// After half a frame it takes longer, as the rest may yet come.
	quietAfterText  = 100 * time.Millisecond
	quietAfterFrame = 2 * time.Second

	noCarrier = "NO CARRIER"
)

// evidence is what the line has brought while LCP has been trying to open.
type evidence struct {
	octets, high, printable, escapes int    // high have bit 7 set
	sample                           []byte // the first octets of the call
	frames, damaged                  int
	requests, answers                int  // LCP's Configure packets
	askedAuth                        bool // one of the requests did
}

func (e *evidence) read(p []byte, keepSample bool) {
	e.octets += len(p)
	for _, c := range p {
		switch {
		case c >= 0x80:
			e.high++
		case c == '}':
			e.escapes++
		case c >= ' ' && c < 0x7f || c == '\r' || c == '\n' || c == '\t':
			e.printable++
		}
	}
	if keepSample {
		e.sample = append(e.sample, p[:min(len(p), sampleLen-len(e.sample))]...)
	}
}

func (e *evidence) frame(f hdlc.Frame) {
	if f.Kind.IsError() {
		e.damaged++
	}
	if f.Kind != hdlc.Good {
		return
	}
	e.frames++
	switch p, err := fsm.ParsePacket(f.Info); {
	case err != nil || f.Protocol != hdlc.LCP:
	case p.Code == fsm.ConfigureRequest:
		e.requests++
		opts, _ := fsm.ParseOptions(p.Data)
		e.askedAuth = e.askedAuth || slices.ContainsFunc(opts, isAuthOption)
	case p.Code <= fsm.ConfigureReject:
		e.answers++
	}
}

func isAuthOption(o fsm.Option) bool { return o.Type == 3 } // RFC 1661 §6.2

// isText allows for a banner's colours and accents. Damaged LCP frames are
// mostly printable too, but full of escapes.
func (e *evidence) isText() bool {
	return e.octets > 0 && e.frames == 0 && e.printable*4 >= e.octets*3 && e.escapes*10 < e.octets
}

// listenForResult looks at what has come since the last flag. Without DCD, a
// result code is all the sign that a modem gives of having dropped the call.
func (m *manager) listenForResult() {
	m.carrierLost = time.Time{}
	pending := m.rx.Pending()
	if n := len(pending); n < len(noCarrier) || pending[n-1] != '\n' && pending[n-1] != '\r' && !isNoCarrier(pending) {
		return
	}
	// A frame starts with its header, which cannot look like this.
	isText := bytes.HasPrefix(pending, []byte("\r\n")) || bytes.HasPrefix(bytes.TrimLeft(pending, "\r\n"), []byte(noCarrier))
	lines := bytes.FieldsFunc(pending, func(r rune) bool { return r == '\r' || r == '\n' })
	switch {
	case isText && slices.ContainsFunc(lines, isNoCarrier):
		m.carrierLost = m.now.Add(quietAfterText)
	case bytes.HasSuffix(pending, []byte("\r\n"+noCarrier+"\r\n")):
		m.carrierLost = m.now.Add(quietAfterFrame)
	}
}

func isNoCarrier(text []byte) bool { return string(bytes.Trim(text, "\r\n ")) == noCarrier }

func (m *manager) tickCarrier() {
	if !m.carrierLost.IsZero() && !m.now.Before(m.carrierLost) {
		m.carrierLost = time.Time{}
		m.lineDown(callDropped())
	}
}
