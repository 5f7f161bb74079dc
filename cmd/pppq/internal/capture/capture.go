// Package capture writes the frames that a daemon gives out as pcapng.
package capture

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
	"pppq/pppd/control"
)

// Tally counts what was written.
type Tally struct{ Frames, Damaged, Missed int }

func (t Tally) String() string {
	text := fmt.Sprintf("%s, %s damaged", figure.Plural(t.Frames, "frame"), figure.Grouped(t.Damaged))
	if t.Missed > 0 {
		text += fmt.Sprintf("; %s more were missed because the output was too slow", figure.Grouped(t.Missed))
	}
	return text
}

func (t *Tally) write(w *trace.Writer, f control.Frame) error {
	if err := w.Write(packet(f)); err != nil {
		return err
	}
	t.Frames++
	t.Missed += f.Missed
	if f.Kind != hdlc.Good && f.Kind != hdlc.Text {
		t.Damaged++
	}
	return nil
}

// packet gives a good frame the header that it had on the line, which its count
// shows: that is its length, with the FCS and one flag (RFC 1333 §2.3).
func packet(f control.Frame) trace.Packet {
	var header []byte
	if f.Kind == hdlc.Good {
		header = []byte{0xff, 0x03, byte(f.Protocol >> 8), byte(f.Protocol)}
		switch f.Octets - trace.Uncaptured - f.Length {
		case 1:
			header = header[3:]
		case 2:
			header = header[2:]
		case 3:
			header = append(header[:2], header[3])
		}
	}
	return trace.Packet{
		Time: f.Time, Sent: f.Outbound, Kind: f.Kind, Missed: uint64(f.Missed),
		Length: len(header) + f.Length, Data: append(header, f.Data...),
	}
}

// Live writes a link's frames until next says that the daemon has exited or the
// capture is over, or until there are limit of them if that is not zero.
func Live(out io.Writer, link control.Status, next func() (control.Frame, error), limit int) (Tally, error) {
	var t Tally
	w, err := trace.NewWriter(out, trace.Section{
		Interface: link.Interface, Device: link.Device,
		Comment: fmt.Sprintf("Live capture of %s on %s", link.Interface, link.Device),
	})
	for err == nil && (limit == 0 || t.Frames < limit) {
		var f control.Frame
		if f, err = next(); err == nil {
			err = t.write(w, f)
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		err = nil
	}
	return t, err
}

// Title says what a trace leads up to.
func Title(t control.Trace) string {
	link := t.Interface
	if t.Device != "" {
		link += " on " + t.Device
	}
	title := fmt.Sprintf("%s, up to %s", link, t.Time.Local().Format("2006-01-02 15:04:05.000 MST"))
	if t.Cause == "" {
		return title
	}
	return title + ": " + t.Cause
}

// Kept writes each trace as a section, whose comment is its Title. A frame that
// two traces share is written once, so that no loss is counted twice.
func Kept(out io.Writer, traces []control.Trace) (Tally, error) {
	var t Tally
	type identity struct {
		link     string
		time     time.Time
		outbound bool
		data     string
	}
	written := map[identity]int{} // by which trace
	for i, kept := range traces {
		w, err := trace.NewWriter(out, trace.Section{Interface: kept.Interface, Device: kept.Device, Comment: Title(kept)})
		if err != nil {
			return t, err
		}
		for _, f := range kept.Frames {
			id := identity{kept.Interface, f.Time.UTC(), f.Outbound, string(f.Data)}
			if by, ok := written[id]; ok && by != i {
				continue
			}
			written[id] = i
			if err := t.write(w, f); err != nil {
				return t, err
			}
		}
	}
	return t, nil
}
