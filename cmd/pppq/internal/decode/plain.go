package decode

import (
	"io"
	"time"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/pppd/dissect"
)

// A PlainWriter writes the IP packets of a file as pcapng, with Deflate, VJ and
// repair undone, so that Wireshark can read them.
type PlainWriter struct {
	// Written counts packets, and Opaque those that could not be restored.
	Written, Opaque int

	file      *trace.Writer
	expanders [3]dissect.HeaderExpander // by direction
	err       error
}

// NewPlainWriter starts the file.
func NewPlainWriter(w io.Writer) (*PlainWriter, error) {
	file, err := trace.NewWriter(w, trace.Section{Comment: "IP packets, uncompressed by pppq decode"})
	return &PlainWriter{file: file}, err
}

// Err is the first error in writing.
func (w *PlainWriter) Err() error { return w.err }

// add takes a network's packet, with any Deflate undone where that could be done.
func (w *PlainWriter) add(e trace.Entry, packet hdlc.Frame) {
	if w == nil || w.err != nil || e.Logged != nil || packet.Kind != hdlc.Good || packet.Protocol >= 0x4000 || packet.Protocol == protocolRepair {
		return
	}
	// A trace keeps only the start of a frame, which will do unless it is compressed.
	cut := max(packet.Octets-trace.Uncaptured-len(packet.Data), 0)
	var ip []byte
	if cut == 0 || packet.Protocol == hdlc.IPv4 || packet.Protocol == hdlc.IPv6 {
		ip = w.expanders[e.Direction].Expand(packet)
	}
	if len(ip) == 0 {
		w.Opaque++
		return
	}
	protocol := hdlc.IPv4
	if packet.Protocol == hdlc.IPv6 {
		protocol = hdlc.IPv6
	}
	at := e.Time
	if at.IsZero() {
		at = time.Unix(0, 0)
	}
	data := append([]byte{0xff, 0x03, 0, byte(protocol)}, ip...)
	w.err = w.file.Write(trace.Packet{Time: at, Sent: e.Direction == trace.Sent, Kind: hdlc.Good, Data: data, Length: len(data) + cut})
	w.Written++
}
