package pppd

import (
	"bytes"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/auth"
)

// observe shows a frame to OnFrame and to the debug log.
func (m *manager) observe(f hdlc.Frame, outbound bool) {
	if m.cfg.OnFrame != nil {
		m.cfg.OnFrame(Frame{Time: m.now, Outbound: outbound, Frame: f})
	}
	if !isData(f) && m.log.IsLevelEnabled(logrus.DebugLevel) {
		verb := "rcvd "
		if outbound {
			verb = "sent "
		}
		m.log.Debug(verb + m.describe(f))
	}
}

func (m *manager) describe(f hdlc.Frame) string {
	if m.cfg.Auth.ShowPassword {
		return dissect.Reveal(f)
	}
	f.Data = m.conceal(f.Data)
	if p, err := fsm.ParsePacket(f.Info); err == nil && hasMessage(f.Protocol, p.Code) {
		p.Data = m.conceal(p.Data)
		f.Info = p.Append(nil)
	}
	return dissect.Frame(f)
}

func hasMessage(p hdlc.Protocol, c fsm.Code) bool {
	return p == hdlc.PAP && c != auth.AuthenticateRequest || p == hdlc.LCP && (c == fsm.TerminateRequest || c == fsm.TerminateAck)
}

// conceal blanks the password that PAP has sent, in text from the peer. Some
// servers repeat it in their complaint.
func (m *manager) conceal(text []byte) []byte {
	if len(m.disclosed) == 0 {
		return text
	}
	return bytes.ReplaceAll(text, m.disclosed, bytes.Repeat([]byte("*"), len(m.disclosed)))
}
