package record

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"pppq/lqm/stamp"
)

// ReflectorLog writes a reflector's record as the packets come. Each row is one
// write, so that the file can be read while it grows.
type ReflectorLog struct {
	w     io.Writer
	start time.Time
}

// NewReflectorLog begins a record whose times count from start.
func NewReflectorLog(w io.Writer, start time.Time) (*ReflectorLog, error) {
	start = start.Round(0) // by the wall clock, like the times in packets
	return &ReflectorLog{w, start}, writeHead(w, Reflector, []field{timeField("start", &start)})
}

// Add writes a row.
func (l *ReflectorLog) Add(r stamp.Reflection) error {
	since := func(t time.Time) string { return Seconds(min(max(t.Sub(l.start), -maxTime), maxTime)) }
	drops, closing := "", 0
	if r.Drops != nil {
		drops = strconv.FormatInt(*r.Drops, 10)
	}
	if r.Closing {
		closing = 1
	}
	_, err := fmt.Fprintf(l.w, "%d,%s,%s,%d,%d,%s,%d,%s,%s,%d\n",
		r.Seq, since(r.Sent), since(r.Received), r.Size, r.Number, since(r.Reflected), r.SSID, r.From, drops, closing)
	return err
}

// Reflections returns the contents of a Reflector's record, one for each of
// Packets. It is never nil.
func (r *Record) Reflections() []stamp.Reflection {
	all := make([]stamp.Reflection, len(r.Packets))
	for i, p := range r.Packets {
		e := &r.extras[i]
		all[i] = stamp.Reflection{
			From: e.sender, SSID: e.session, Seq: uint32(p.Seq), Number: e.replySeq, Size: p.Size, Closing: e.closing,
			Sent: r.Origin.Add(p.Sent), Received: r.Origin.Add(p.Received), Reflected: r.Origin.Add(e.reflected),
		}
		if e.drops >= 0 {
			all[i].Drops = &e.drops
		}
	}
	return all
}
