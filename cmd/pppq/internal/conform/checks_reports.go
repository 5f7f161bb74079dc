package conform

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
)

// The fields of a Link-Quality-Report, in their order (RFC 1333 §2.6).
const (
	magicNumber = iota
	lastOutLQRs
	lastOutPackets
	lastOutOctets
	peerInLQRs
	peerInPackets
	peerInDiscards
	peerInErrors
	peerInOctets
	peerOutLQRs
	peerOutPackets
	peerOutOctets
	reportFields
)

type report [reportFields]uint32

const (
	centisecond = 10 * time.Millisecond
	// askedPeriod keeps these checks short. maxPeriod is the most that they wait for.
	askedPeriod = 300 * time.Millisecond
	maxPeriod   = 2 * time.Second
)

// reportChecks are of Link Quality Monitoring, if the far end offers it.
var reportChecks = []check{
	{
		name: "lqr-period", clause: "RFC 1333 §2.5", level: must,
		rule: "Having agreed to a Reporting-Period, it sends reports at least that often.",
		run: func(t *tester) {
			period := t.askForReports()
			for range 3 {
				t.nextReport(period)
			}
		},
	},
	{
		name: "lqr-magic", clause: "RFC 1333 §2.6", level: must,
		rule: "A report has the sender's own Magic-Number, or zero if it has none.",
		run: func(t *tester) {
			_, f := t.nextReport(t.askForReports())
			if want := magic(t.lcp.theirs); !bytes.HasPrefix(f.Info, want) {
				fail(t, fmt.Sprintf("the Magic-Number 0x%x", want), f)
			}
		},
	},
	{
		name: "lqr-counts-sent", clause: "RFC 1333 §2.3, §2.6", level: must,
		rule: "PeerOutLQRs, PeerOutPackets and PeerOutOctets grow by what it sent.",
		run:  checkCountsSent,
	},
	{
		name: "lqr-counts-received", clause: "RFC 1333 §2.3, §2.6", level: must,
		rule: "It copies our report's counts into LastOut, and PeerIn grows by what it received.",
		run:  checkCountsReceived,
	},
}

func (t *tester) askForReports() time.Duration {
	protocol := header(hdlc.LQR)[2:]
	terms := asking(fsm.Option{Type: optionQuality, Data: binary.BigEndian.AppendUint32(slices.Clone(protocol), uint32(askedPeriod/centisecond))})
	terms.reports = true
	t.open(terms)
	agreed, _ := find(t.lcp.ours, optionQuality)
	if len(agreed) != 6 || !bytes.HasPrefix(agreed, protocol) {
		t.skip("it does not offer Link-Quality-Reports")
	}
	period := time.Duration(binary.BigEndian.Uint32(agreed[2:])) * centisecond
	if period == 0 || period > maxPeriod {
		t.skip(fmt.Sprintf("it insists on a Reporting-Period of %v", period))
	}
	t.sent = []string{fmt.Sprintf("a request for a report every %v, which was agreed", period)}
	return period
}

func (t *tester) nextReport(period time.Duration) (report, frame) {
	f := t.expectWithin(period+t.Timeout, "a Link-Quality-Report", carries(hdlc.LQR))
	var r report
	if _, err := binary.Decode(f.Info, binary.BigEndian, &r); err != nil {
		fail(t, "a report of 48 octets", f)
	}
	return r, f
}

// wantGrowth compares the reports' counts, which start anywhere and wrap.
func wantGrowth(t *tester, before, after report, fields [3]int, names string, want [3]uint32) {
	var got [3]uint32
	for i, field := range fields {
		got[i] = after[field] - before[field]
	}
	if got != want {
		fail(t, fmt.Sprintf("%s to grow by %v", names, want), fmt.Sprint(got))
	}
}

func checkCountsSent(t *tester) {
	period := t.askForReports()
	t.heard = nil
	before, _ := t.nextReport(period)
	t.heard = nil
	// Its reply is full of escapes, which do not count.
	t.sendFrame(hdlc.LCP, t.echoRequest(t.newID(), "\x01\x02\x03\x7e"))
	after, last := t.nextReport(period)
	want := [3]uint32{1, 0, 0}
	for _, f := range append(t.heard, last) {
		if f.Kind == hdlc.Good {
			want[1]++
			want[2] += uint32(f.Octets)
		}
	}
	wantGrowth(t, before, after, [3]int{peerOutLQRs, peerOutPackets, peerOutOctets}, "PeerOutLQRs, PeerOutPackets and PeerOutOctets", want)
}

func checkCountsReceived(t *tester) {
	period := t.askForReports()
	ours := report{magicNumber: binary.BigEndian.Uint32(magic(t.lcp.ours)), peerOutPackets: 1000, peerOutOctets: 50000}
	count := func(protocol hdlc.Protocol, size int) {
		ours[peerOutPackets]++
		ours[peerOutOctets] += uint32(len(header(protocol)) + size + 3) // the FCS and one flag
	}
	sendReport := func() report {
		ours[peerOutLQRs]++
		count(hdlc.LQR, binary.Size(ours))
		info, _ := binary.Append(nil, binary.BigEndian, ours)
		t.sendFrame(hdlc.LQR, info)
		return ours
	}
	// awaitCopy returns the first of its reports to follow ours.
	awaitCopy := func(sent report) report {
		var r report
		var f frame
		for range 3 { // some may have been on their way
			r, f = t.nextReport(period)
			if slices.Equal(r[lastOutLQRs:lastOutOctets+1], sent[peerOutLQRs:]) {
				return r
			}
		}
		fail(t, fmt.Sprintf("LastOutLQRs, LastOutPackets and LastOutOctets to be %v", sent[peerOutLQRs:]), f)
		return r
	}

	t.isOpen = false // so that we answer no Echo-Request, which would add to the counts
	t.heard = nil
	first := sendReport()
	before := awaitCopy(first)
	echo := t.echoRequest(t.newID(), "\x01\x02\x03\x7e")
	t.sendFrame(hdlc.LCP, echo)
	count(hdlc.LCP, len(echo))
	second := sendReport()
	want := [3]uint32{1, 2, second[peerOutOctets] - first[peerOutOctets]}
	wantGrowth(t, before, awaitCopy(second), [3]int{peerInLQRs, peerInPackets, peerInOctets}, "PeerInLQRs, PeerInPackets and PeerInOctets", want)
}
