// Package wire is one line: the Mux, Tx, Rx and Demux of RFC 1333 §2.4, and the
// Link-Quality-Reports that they carry.
//
//	Source -> Mux -> Tx -> line -> Rx -> Demux -> Sink
//	           ^                           |
//	    control packets                    +-> LCP and authentication
//
// Source and Sink are the repair stage, which passes packets through while repair is off.
// mux.go and tx.go are the way out, and rx.go and demux.go the way in. The package
// does no I/O, and is told the framing, so it works under anyone's LCP.
package wire

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd/dissect"
	"pppq/pppd/internal/explain"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/instant"
	"pppq/pppd/internal/pace"
)

// answerGrace is the time that a peer may take to answer an echo.
const answerGrace = 250 * time.Millisecond

// Packet is one packet on its way to the line.
type Packet struct {
	Protocol hdlc.Protocol
	Info     []byte
	Label    Label
}

// A Label says what a packet is for, so that the Meter knows it when it leaves.
type Label struct {
	Purpose Purpose
	ID      uint32
}

// Purpose is why a packet is sent.
type Purpose uint8

// The purposes.
const (
	Control Purpose = iota
	Data            // whatever the Source gave
	Report
	Echo
	PaddedEcho
	Ping
)

// A Source is a stage of the way out. The stage below pulls from it, when the
// line has room.
type Source interface {
	// Next returns the next packet, whose Info is valid until the following call.
	Next(now time.Time) (Packet, bool)
	// Waiting reports whether Next may have a packet.
	Waiting() bool
}

// A Sink is a stage of the way in.
type Sink interface {
	Receiver
	// Damaged says that a frame was lost at this point in the order.
	Damaged()
}

// A Receiver takes packets. The slice is valid only during the call.
type Receiver interface {
	Receive(now time.Time, protocol hdlc.Protocol, info []byte)
}

// A Meter measures the line while LCP is open.
type Meter interface {
	// Sent is told of each frame as it is given to the line.
	Sent(now time.Time, f hdlc.Frame, label Label)
	// Read is told the size of each read from the line.
	Read(octets int)
	// Received takes each frame from the line. It reports whether that is one of our
	// own, come back on a line that has no Magic-Number to show a loop.
	Received(f hdlc.Frame) (ours bool)
	// Report takes a report from the peer, and what the Monitor made of it.
	Report(now time.Time, r lqm.Report, iv lqm.Interval)
}

// Config describes a line.
type Config struct {
	// MRU is the most that we take, and MTU, unless zero, the most that we send.
	MRU, MTU int
	// ReportPeriod, unless zero, is the period that we asked for.
	ReportPeriod time.Duration
	// Escape is the characters that we escape beyond what the peer asks.
	Escape []byte
	// Baud is the line's speed, or zero. FixedRate means that the user gave it.
	Baud      int
	FixedRate bool

	Log          *logrus.Logger
	ShowPassword bool
	OnFrame      func(now time.Time, outbound bool, f hdlc.Frame)
}

// Wire is the state of one line, for one call.
type Wire struct {
	// The owner sets the parts above before the first frame. Meter is nil while LCP
	// is not open.
	Source  Source
	Sink    Sink
	Session Receiver
	Meter   Meter
	// Scheduler need not be set.
	Scheduler Scheduler
	// PacedByEchoes says whether echoes are being sent and answered, for the Pacer.
	PacedByEchoes bool

	Tx       Tx
	Rx       Rx
	InFlight *inflight.Line
	Pacer    *pace.Pacer
	// Reports is nil unless reports are agreed. ReportTimer is then the longest
	// wait between ours.
	Reports     *lqm.Monitor
	ReportTimer time.Duration
	// Ours and Theirs are the LCP options in force.
	Ours, Theirs lcp.Options
	// Since is when LCP first opened, or zero.
	Since time.Time
	// Heard is what has come while LCP has been trying to open.
	Heard explain.Heard

	cfg      Config
	open     bool
	mux      mux
	scratch  []byte
	password redact.Password
	// reassemblers are made for the debug log of a repaired link: in, then out.
	reassemblers *[2]dissect.Reassembler
	listener
}

// New returns a line on which LCP has yet to open.
func New(cfg Config) *Wire {
	w := &Wire{cfg: cfg, Scheduler: unscheduled{}, InFlight: inflight.NewLine(cfg.Baud, cfg.MRU+hdlc.Overhead, answerGrace)}
	w.Pacer = pace.New(w.InFlight, cfg.FixedRate)
	w.Rx.Decoder = hdlc.NewDecoder(cfg.MRU)
	w.setFraming(lcp.Defaults(), lcp.Defaults())
	return w
}

// Open applies what LCP has agreed, and starts the reports (RFC 1333 §2.7).
func (w *Wire) Open(now time.Time, ours, theirs lcp.Options) {
	w.open = true
	w.setFraming(ours, theirs)
	if w.Since.IsZero() {
		w.Since = now
	}
	timer, agreed := lcp.ReportTimer(ours, theirs)
	if !agreed {
		return
	}
	// The peer's period is only the longest that we may wait (RFC 1333 §2.5), and our
	// own needs news of each report that often.
	if w.cfg.ReportPeriod > 0 {
		timer = min(timer, max(w.cfg.ReportPeriod, 2*w.InFlight.FrameTime()))
	}
	w.ReportTimer = timer
	w.Reports = lqm.NewMonitor(now, lqm.Config{
		Magic: ours.Magic, Timer: timer, Initial: w.Rx.Saved(), MaxFrame: max(w.cfg.MRU, theirs.MRU) + hdlc.Overhead,
	})
	// The first report must not overtake the Configure-Ack that opens the link, or
	// the peer would discard it.
	w.mux.aheadOfReports = w.mux.control.count
}

// Close undoes Open, as LCP leaves the Opened state.
func (w *Wire) Close() {
	w.open, w.Reports, w.mux.probe.Info = false, nil, nil
	w.Heard.Reset()
	w.setFraming(lcp.Defaults(), lcp.Defaults())
}

func (w *Wire) setFraming(ours, theirs lcp.Options) {
	w.Ours, w.Theirs = ours, theirs
	w.Tx.encoder = hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.ACCM(theirs.ACCM), Escape: w.cfg.Escape, ACFC: theirs.ACFC, PFC: theirs.PFC})
	w.Rx.ACCM = hdlc.ACCM(ours.ACCM)
	w.InFlight.Frame = max(w.MTU(), ours.MRU) + hdlc.Overhead
}

// MTU is the largest packet that we send.
func (w *Wire) MTU() int {
	if w.cfg.MTU > 0 {
		return min(w.cfg.MTU, w.Theirs.MRU)
	}
	return w.Theirs.MRU
}

// HasReports reports whether the two ends exchange Link-Quality-Reports.
func (w *Wire) HasReports() bool { return w.Reports != nil }

// SendControl queues a control packet, and returns how long it may wait for the
// line. A reject is cut to the peer's MRU (RFC 1661 §5.6, §5.7).
func (w *Wire) SendControl(now time.Time, protocol hdlc.Protocol, p fsm.Packet) time.Duration {
	if p.Code == fsm.CodeReject || p.Code == lcp.ProtocolReject {
		p.Data = p.Data[:min(len(p.Data), w.Theirs.MRU-fsm.HeaderLen)]
	}
	w.scratch = p.Append(w.scratch[:0])
	w.SendAhead(Packet{Protocol: protocol, Info: w.scratch})
	return w.InFlight.Wait(now)
}

// Deadline is when the line next needs its owner, or zero.
func (w *Wire) Deadline(now time.Time) time.Time {
	if w.InFlight.Writing {
		return w.resultAt
	}
	return instant.Earliest(w.resultAt, w.transmitDeadline(now))
}
