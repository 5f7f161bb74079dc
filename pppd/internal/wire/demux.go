package wire

import (
	"errors"
	"time"

	"pppq/hdlc"
	"pppq/lqm"
)

// demux hands one frame to whatever it is for.
func (w *Wire) demux(now time.Time, f hdlc.Frame) {
	if !w.open {
		w.Heard.AddFrame(f)
	}
	// A modem that echoes our next frame ends its result code with a flag.
	w.hear(f)
	switch {
	case f.Kind != hdlc.Good:
		w.Sink.Damaged()
	case w.dropped:
	case f.Protocol == hdlc.LCP:
		w.Session.Receive(now, f.Protocol, f.Info)
	case !w.open: // until then nothing else may pass (RFC 1661 §3.4, §3.7)
	case f.Protocol == hdlc.LQR && w.Reports != nil:
		w.ReceiveReport(now, f.Info)
	case f.Protocol == hdlc.LQR || f.Protocol == hdlc.PAP || f.Protocol == hdlc.CHAP:
		w.Session.Receive(now, f.Protocol, f.Info)
	default:
		w.Sink.Receive(now, f.Protocol, f.Info)
	}
}

// ReceiveReport takes the report that Rx has just counted.
func (w *Wire) ReceiveReport(now time.Time, info []byte) {
	r, err := lqm.ParseReport(info)
	if err != nil {
		w.cfg.Log.Debug(err)
		return
	}
	iv, err := w.Reports.Receive(now, r, w.Rx.Saved())
	if errors.Is(err, lqm.ErrLooped) {
		w.HeardOurselves()
		return
	}
	w.HeardPeer()
	w.Meter.Report(now, r, iv)
}
