// Package datapath is the Mux, Tx, Rx and Demux of RFC 1333 §2.4:
//
//	queue -> Mux -> Tx -> line -> Rx -> Demux -> handlers
//
// It does no I/O, and is told the framing, so it works under anyone's LCP.
package datapath

import (
	"time"

	"pppq/hdlc"
	"pppq/lqm"
)

// Counts are one direction's totals. They do not wrap; a report carries their
// low 32 bits.
type Counts struct {
	// Packets and Octets count good frames as RFC 1333 §2.3 says.
	Packets, Octets uint64
	// Wire counts every byte on the line.
	Wire uint64
	// Large counts the good frames with at least LargeInfo octets of information.
	Large uint64
	// Only Rx counts these: damaged frames, and the bytes of small control frames.
	Errors, Chatter uint64
}

// Since returns what was counted after an earlier copy was taken.
func (c Counts) Since(old Counts) Counts {
	return Counts{
		Packets: c.Packets - old.Packets, Octets: c.Octets - old.Octets, Wire: c.Wire - old.Wire,
		Large: c.Large - old.Large, Errors: c.Errors - old.Errors, Chatter: c.Chatter - old.Chatter,
	}
}

// LargeInfo is the least information that makes a frame count as large, where
// a full one carries fullSize.
func LargeInfo(fullSize int) int { return fullSize * 3 / 4 }

func (c *Counts) add(octets int, large bool) {
	c.Packets++
	c.Octets += uint64(octets)
	if large {
		c.Large++
	}
}

// Tx compresses, counts and frames what the Mux gives it. Nothing is dropped after it.
type Tx struct {
	Counts
	LargeInfo int
	// Compress, if set, returns the form in which to send a packet.
	Compress func(hdlc.Protocol, []byte) (hdlc.Protocol, []byte)

	encoder *hdlc.Encoder
	report  [lqm.ReportLen]byte
}

// SetFraming applies to the frames that follow. Call it before the first.
func (t *Tx) SetFraming(f hdlc.Framing) { t.encoder = hdlc.NewEncoder(f) }

// Pull appends the next frame to dst, if the Mux has one. Call it only when the
// line has room, so that a report is filled in as late as it can be. It returns
// the frame, and the same as it was before compression. Their Info is valid
// until the following call.
func (t *Tx) Pull(now time.Time, mux *Mux, dst []byte) (_ []byte, f, plain hdlc.Frame, ok bool) {
	if mux.reportDue(now) {
		// The counts in a report include the report itself (RFC 1333 §2.3).
		f = t.count(hdlc.LQR, t.report[:])
		f.Info = mux.Reports.Send(now, uint32(t.Packets), uint32(t.Octets)).Append(t.report[:0])
		plain, mux.reported = f, true
	} else if plain.Protocol, plain.Info, ok = mux.next(now); !ok {
		return dst, f, plain, false
	} else if t.Compress != nil {
		f = t.count(t.Compress(plain.Protocol, plain.Info))
	} else {
		f = t.count(plain.Protocol, plain.Info)
	}
	start := len(dst)
	dst = t.encoder.Append(dst, f.Protocol, f.Info)
	f.Wire = len(dst) - start
	plain.Wire = f.Wire
	t.Wire += uint64(f.Wire)
	return dst, f, plain, true
}

func (t *Tx) count(p hdlc.Protocol, info []byte) hdlc.Frame {
	f := hdlc.Frame{Protocol: p, Info: info, Octets: t.encoder.Octets(p, len(info))}
	t.add(f.Octets, len(info) >= t.LargeInfo)
	return f
}
