package conform

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/dissect"
)

const (
	flag      = 0x7e // RFC 1662 §4
	escape    = 0x7d
	escapeBit = 0x20

	defaultMRU = 1500
	// maxRaw is more than any frame that we ask for, even with each octet escaped.
	maxRaw = 8 << 10
	// maxShown keeps a long frame's description to about two lines.
	maxShown = 160
)

// frame is something that came between two flags.
type frame struct {
	hdlc.Frame
	// Packet is set if the frame holds a control packet.
	fsm.Packet
	// raw is the frame as it was on the line.
	raw []byte
}

func decode(raw []byte) frame {
	f := frame{raw: slices.Clone(raw)}
	var found bool
	f.Frame, _, found = hdlc.NewDecoder(maxRaw).Next(append(slices.Clone(raw), flag))
	if !found {
		f.Kind = hdlc.Runt
	}
	if f.Kind == hdlc.Good && f.Protocol >= 0x8000 && f.Protocol != hdlc.LQR {
		f.Packet, _ = fsm.ParsePacket(f.Info)
	}
	return f
}

func (f frame) String() string {
	text := dissect.Frame(f.Frame)
	if len(text) > maxShown {
		return text[:maxShown] + "..."
	}
	return text
}

// body is the Data field of a control packet.
func (f frame) body() []byte { return f.Packet.Data }

func (f frame) options() []fsm.Option {
	options, _ := fsm.ParseOptions(f.body())
	return options
}

func (f frame) hasAddressAndControl() bool { return bytes.HasPrefix(f.Frame.Data, addressAndControl) }

var addressAndControl = []byte{0xff, 0x03}

// header is the uncompressed one (RFC 1662 §3.1).
func header(protocol hdlc.Protocol) []byte {
	return binary.BigEndian.AppendUint16(slices.Clone(addressAndControl), uint16(protocol))
}

// withFCS appends the Frame Check Sequence (RFC 1662 §C.2).
func withFCS(content []byte) []byte {
	const polynomial = 0x8408
	sum := uint16(0xffff)
	for _, c := range content {
		sum ^= uint16(c)
		for range 8 {
			sum = sum>>1 ^ sum&1*polynomial
		}
	}
	return binary.LittleEndian.AppendUint16(slices.Clone(content), ^sum)
}

// stuff escapes what the default map asks for (RFC 1662 §4.2).
func stuff(content []byte) []byte {
	return stuffIf(content, func(c byte) bool { return c < 0x20 || c == flag || c == escape })
}

func stuffIf(content []byte, escaped func(byte) bool) []byte {
	var raw []byte
	for _, c := range content {
		if escaped(c) {
			raw = append(raw, escape, c^escapeBit)
		} else {
			raw = append(raw, c)
		}
	}
	return raw
}

// encode returns a frame in the default form, without its flags.
func encode(protocol hdlc.Protocol, info []byte) []byte {
	return stuff(withFCS(append(header(protocol), info...)))
}

func flagged(raw []byte) []byte { return slices.Concat([]byte{flag}, raw, []byte{flag}) }

// wire carries frames on the port.
type wire struct {
	ctx   context.Context
	port  io.ReadWriteCloser
	octet time.Duration // the time that one takes on the line
	// busyUntil is when what we wrote will have left.
	busyUntil time.Time
	// err is why nothing more will come.
	err error

	frames  chan frame
	readErr error // valid once frames is closed
	stop    chan struct{}
	reader  sync.WaitGroup
}

func newWire(ctx context.Context, port io.ReadWriteCloser, baud int) *wire {
	w := &wire{ctx: ctx, port: port, frames: make(chan frame, maxHeard), stop: make(chan struct{})}
	if baud > 0 {
		w.octet = 10 * time.Second / time.Duration(baud)
	}
	w.reader.Go(w.read)
	return w
}

// endsText reports whether raw is a line of text, such as an AT command, that no
// flag will end. A frame starts with its header, which cannot look like this.
func endsText(raw []byte) bool {
	if last := raw[len(raw)-1]; last != '\r' && last != '\n' {
		return false
	}
	text := bytes.Trim(raw, "\r\n")
	startsWithLetter := len(text) >= 2 && 'a' <= text[0]|0x20 && text[0]|0x20 <= 'z'
	return startsWithLetter && !slices.ContainsFunc(text, func(c byte) bool { return c < ' ' || c >= escape })
}

func (w *wire) read() {
	defer close(w.frames)
	var raw []byte
	for buf := make([]byte, 1024); w.readErr == nil; {
		var n int
		n, w.readErr = w.port.Read(buf)
		for _, c := range buf[:n] {
			if c != flag {
				raw = append(raw, c)
			}
			if len(raw) == 0 || c != flag && len(raw) < maxRaw && !endsText(raw) {
				continue
			}
			select {
			case w.frames <- decode(raw):
			case <-w.stop:
				return
			}
			raw = raw[:0]
		}
	}
}

func (w *wire) write(raw []byte) {
	if w.err != nil {
		return
	}
	w.busyUntil = later(w.busyUntil, time.Now()).Add(time.Duration(len(raw)) * w.octet)
	if _, err := w.port.Write(raw); err != nil {
		w.err = fmt.Errorf("write to the port: %w", err)
	}
}

// deadline allows for what we wrote to leave, and for as much again to come back.
func (w *wire) deadline(wait time.Duration) time.Time {
	return time.Now().Add(wait + 2*max(time.Until(w.busyUntil), 0))
}

// next returns false at the deadline, or once err is set.
func (w *wire) next(deadline time.Time) (frame, bool) {
	if w.err != nil || !time.Now().Before(deadline) {
		return frame{}, false
	}
	select {
	case f, open := <-w.frames:
		if !open {
			w.err = fmt.Errorf("read from the port: %w", w.readErr)
		}
		return f, open
	case <-w.ctx.Done():
		w.err = context.Cause(w.ctx)
	case <-time.After(time.Until(deadline)):
	}
	return frame{}, false
}

func (w *wire) close() {
	close(w.stop)
	_ = w.port.Close()
	w.reader.Wait()
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
