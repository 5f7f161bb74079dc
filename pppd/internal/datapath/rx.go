package datapath

import (
	"pppq/hdlc"
	"pppq/lqm"
)

// Rx deframes and counts what the line brings. It comes before the Demux, so a
// good frame counts as received whatever becomes of it (RFC 1333 §2.4).
type Rx struct {
	Counts
	LargeInfo int
	*hdlc.Decoder
}

// Receive passes each frame in p to handle, good or not, as soon as it has been
// counted. So while handle has a report, Saved is that report's SaveIn.
func (r *Rx) Receive(p []byte, handle func(hdlc.Frame)) {
	r.Wire += uint64(len(p))
	for {
		f, rest, ok := r.Next(p)
		if !ok {
			return
		}
		if f.Kind == hdlc.Good {
			r.add(f.Octets, len(f.Info) >= r.LargeInfo)
			if f.Protocol >= hdlc.LCP && len(f.Info) <= lqm.ReportLen {
				r.Chatter += uint64(f.Wire)
			}
		} else if f.Kind.IsError() {
			r.Errors++
		}
		handle(f)
		p = rest
	}
}

// Saved returns the counters for a report. Rx has no buffer to run out of, so
// it never discards.
func (r *Rx) Saved() lqm.InCounters {
	return lqm.InCounters{Packets: uint32(r.Packets), Errors: uint32(r.Errors), Octets: uint32(r.Octets)}
}
