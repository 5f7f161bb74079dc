package wire

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/repair"
)

// observe shows a frame to OnFrame and to the debug log.
func (w *Wire) observe(now time.Time, f hdlc.Frame, outbound bool) {
	if w.cfg.OnFrame != nil {
		w.cfg.OnFrame(now, outbound, f)
	}
	isRepair := f.Protocol == repair.DataProtocol
	if IsData(f) && !isRepair || !w.cfg.Log.IsLevelEnabled(logrus.DebugLevel) {
		return
	}
	verb, direction := "rcvd ", 0
	if outbound {
		verb, direction = "sent ", 1
	}
	text := verb + w.describe(f)
	if isRepair || f.Protocol == repair.ControlProtocol {
		if w.reassemblers == nil {
			w.reassemblers = new([2]dissect.Reassembler)
		}
		if packet, ok := w.reassemblers[direction].Add(f); ok {
			text += " completes " + w.describe(packet)
		}
	}
	w.cfg.Log.Debug(text)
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
