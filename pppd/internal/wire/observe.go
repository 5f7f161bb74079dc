package wire

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/pppd/dissect"
)

// observe shows a frame to OnFrame and to the debug log.
func (w *Wire) observe(now time.Time, f hdlc.Frame, outbound bool) {
	if w.cfg.OnFrame != nil {
		w.cfg.OnFrame(now, outbound, f)
	}
	if IsData(f) || !w.cfg.Log.IsLevelEnabled(logrus.DebugLevel) {
		return
	}
	verb := "rcvd "
	if outbound {
		verb = "sent "
	}
	w.cfg.Log.Debug(verb + w.describe(f))
}

func (w *Wire) describe(f hdlc.Frame) string {
	if w.cfg.ShowPassword {
		return dissect.Reveal(f)
	}
	f.Data, f.Info = w.password.Conceal(f.Data), w.password.ConcealInMessage(f.Protocol, f.Info)
	return dissect.Frame(f)
}

// Conceal keeps a password out of the log, once PAP has sent it.
func (w *Wire) Conceal(password redact.Password) { w.password = password }
