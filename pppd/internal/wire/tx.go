package wire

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
	// Wire counts every octet on the line.
	Wire uint64
	// Only Rx counts these: damaged frames, and the octets of small control frames.
	Errors, SmallControl uint64
}

// Since returns what was counted after an earlier copy was taken.
func (c Counts) Since(old Counts) Counts {
	return Counts{
		Packets: c.Packets - old.Packets, Octets: c.Octets - old.Octets, Wire: c.Wire - old.Wire,
		Errors: c.Errors - old.Errors, SmallControl: c.SmallControl - old.SmallControl,
	}
}

func (c *Counts) add(octets int) {
	c.Packets++
	c.Octets += uint64(octets)
}

// Tx counts and frames what the Mux gives it. Nothing is dropped after it.
type Tx struct {
	Counts

	encoder *hdlc.Encoder
	report  [lqm.ReportLen]byte
}

// Transmit appends to dst one frame, or on a fast line as many as are worth one
// write. Call it only when the port can take them, so that a report is filled in
// as late as it can be.
func (w *Wire) Transmit(now time.Time, dst []byte) []byte {
	batch := w.Pacer.Batch()
	if w.Scheduler.Shared() {
		batch = max(batch, sharedBatch)
	}
	for more := true; more && (len(dst) == 0 || len(dst) < batch); {
		dst, more = w.transmitFrame(now, dst)
	}
	w.Pacer.Waiting(w.backlogged())
	return dst
}

func (w *Wire) transmitFrame(now time.Time, dst []byte) ([]byte, bool) {
	p, ok := w.next(now)
	if !ok {
		return dst, false
	}
	tx, isReport := &w.Tx, p.Label.Purpose == Report
	if isReport {
		p.Info = tx.report[:]
	}
	f := hdlc.Frame{Protocol: p.Protocol, Info: p.Info, Octets: tx.encoder.Octets(p.Protocol, len(p.Info))}
	tx.add(f.Octets)
	if isReport { // whose counts include the report itself (RFC 1333 §2.3)
		f.Info = w.Reports.Send(now, uint32(tx.Packets), uint32(tx.Octets)).Append(tx.report[:0])
		p.Label.ID = w.Reports.OutLQRs()
	}
	start := len(dst)
	dst = tx.encoder.Append(dst, f.Protocol, f.Info)
	f.Wire = len(dst) - start
	tx.Wire += uint64(f.Wire)

	w.Pacer.Wrote(now, f.Wire, IsData(f))
	w.InFlight.Wrote(now, f.Wire)
	w.Scheduler.Sent(now, f)
	if w.Meter != nil {
		w.Meter.Sent(now, f, p.Label)
	}
	w.observe(now, f, true)
	return dst, true
}

// IsData tells network-layer packets from control packets (RFC 1661 §2).
func IsData(f hdlc.Frame) bool { return f.Kind == hdlc.Good && f.Protocol < 0x4000 }
