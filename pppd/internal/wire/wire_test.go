package wire

import (
	"slices"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/lqm"
)

var start = time.Unix(1e9, 0)

// above is all that lies above a Wire.
type above struct {
	data     int // packets waiting
	received []hdlc.Protocol
	damaged  int
}

func (a *above) Next(time.Time) (Packet, bool) {
	a.data = max(a.data-1, -1)
	return Packet{Protocol: hdlc.IPv4, Info: make([]byte, 100)}, a.data >= 0
}

func (a *above) Waiting() bool                                  { return a.data > 0 }
func (a *above) Receive(_ time.Time, p hdlc.Protocol, _ []byte) { a.received = append(a.received, p) }
func (a *above) Damaged()                                       { a.damaged++ }

func newWire() (w *Wire, bundle, session *above) {
	log, _ := test.NewNullLogger()
	w, bundle, session = New(Config{MRU: 1500, Log: log}), new(above), new(above)
	w.Source, w.Sink, w.Session = bundle, bundle, session
	return w, bundle, session
}

var withReports = lcp.Options{MRU: 1500, LQR: true, Period: 5 * time.Second}

// drain returns the frames that the Wire has to send.
func drain(w *Wire, now time.Time) (frames []hdlc.Frame) {
	decoder := hdlc.NewDecoder(1500)
	decoder.ACCM = 0
	for octets := w.Transmit(now, nil); len(octets) > 0; octets = w.Transmit(now, nil) {
		for f, rest, ok := decoder.Next(octets); ok; f, rest, ok = decoder.Next(rest) {
			f.Info = slices.Clone(f.Info)
			frames = append(frames, f)
		}
	}
	return frames
}

func protocols(frames []hdlc.Frame) (all []hdlc.Protocol) {
	for _, f := range frames {
		all = append(all, f.Protocol)
	}
	return all
}

// RFC 1333 §2.4.
func TestAReportGoesFirstButForTheAckThatOpensTheLink(t *testing.T) {
	w, bundle, _ := newWire()
	w.SendControl(start, hdlc.LCP, fsm.Packet{Code: fsm.ConfigureAck})
	w.Open(start, withReports, withReports)
	w.SendProbe(make([]byte, 500), Label{Purpose: PaddedEcho})
	bundle.data = 1
	w.SendControl(start, hdlc.IPCP, fsm.Packet{Code: fsm.ConfigureRequest})
	want := []hdlc.Protocol{hdlc.LCP, hdlc.LQR, hdlc.IPCP, hdlc.IPv4, hdlc.LCP}
	if got := protocols(drain(w, start)); !slices.Equal(got, want) {
		t.Errorf("sent %x, want %x", got, want)
	}
}

// RFC 1333 §2.3: a frame counts its header, its FCS and one flag.
func TestAReportCountsItselfAndAllBeforeIt(t *testing.T) {
	w, bundle, _ := newWire()
	w.Open(start, withReports, withReports)
	bundle.data = 2
	drain(w, start)
	report, err := lqm.ParseReport(drain(w, start.Add(5*time.Second))[0].Info)
	if want := (lqm.OutCounters{LQRs: 2, Packets: 4, Octets: 2*55 + 2*107}); err != nil || report.PeerOut != want {
		t.Errorf("got %+v, %v; want %+v", report.PeerOut, err, want)
	}
}

// RFC 1661 §3.4, RFC 1333 §2.4.
func TestOnlyLCPPassesUntilItIsOpenButEveryFrameCounts(t *testing.T) {
	w, bundle, session := newWire()
	var octets []byte
	for _, p := range []hdlc.Protocol{hdlc.LCP, hdlc.PAP, hdlc.IPCP, hdlc.IPv4} {
		octets = hdlc.NewEncoder(hdlc.Framing{ACCM: hdlc.DefaultACCM}).Append(octets, p, []byte{1, 1, 0, 4})
	}
	w.Receive(start, octets)
	w.Open(start, lcp.Defaults(), lcp.Defaults())
	w.Receive(start, append(octets, "\xff\x7d\x23\xc0\x21\xf0\xf1\x7e"...))
	if !slices.Equal(session.received, []hdlc.Protocol{hdlc.LCP, hdlc.LCP, hdlc.PAP}) || !slices.Equal(bundle.received, []hdlc.Protocol{hdlc.IPCP, hdlc.IPv4}) {
		t.Errorf("the session got %x, and the bundle %x", session.received, bundle.received)
	}
	if w.Rx.Packets != 8 || w.Rx.Errors != 1 || bundle.damaged != 1 {
		t.Errorf("counted %+v, and told the bundle of %d damaged frames", w.Rx.Counts, bundle.damaged)
	}
}
