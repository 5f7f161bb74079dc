package trace

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"pppq/hdlc"
)

// The tags of a record file.
const (
	tagSent = iota + 1
	tagReceived
	tagSentEnd
	tagReceivedEnd
	tagLongStep
	tagShortStep
	tagStart
)

const recordTick = 100 * time.Millisecond

// stream finds the frames in one direction's bytes.
type stream struct {
	direction Direction
	visit     func(Entry)
	decoder   *hdlc.Decoder
	last      time.Time // of the latest bytes
	framed    bool      // PPP has started
}

func newStream(d Direction, visit func(Entry)) *stream {
	return &stream{direction: d, visit: visit, decoder: hdlc.NewDecoder(math.MaxUint16)}
}

func (s *stream) write(now time.Time, p []byte) {
	s.last = now
	for {
		f, rest, ok := s.decoder.Next(p)
		if !ok {
			return
		}
		s.framed = s.framed || f.Kind == hdlc.Good
		s.visit(Entry{Time: now, Direction: s.direction, Frame: f})
		p = rest
	}
}

// flushText gives out text that no flag has ended, such as a modem's answer.
func (s *stream) flushText() {
	text := s.decoder.Pending()
	binary := func(c byte) bool { return (c < ' ' || c > '}') && c != '\r' && c != '\n' && c != '\t' }
	if len(bytes.TrimSpace(text)) > 0 && !slices.ContainsFunc(text, binary) {
		s.visit(Entry{Time: s.last, Direction: s.direction, Frame: hdlc.Frame{Kind: hdlc.Text, Data: text, Wire: len(text)}})
		s.decoder = hdlc.NewDecoder(math.MaxUint16)
	}
}

// finish gives out what is left, and returns its length unless it was text.
func (s *stream) finish() int {
	s.flushText()
	left := s.decoder.Pending()
	if len(bytes.TrimSpace(left)) == 0 {
		return 0
	}
	s.visit(Entry{Time: s.last, Direction: s.direction, Frame: hdlc.Frame{Kind: hdlc.Aborted, Wire: len(left)}})
	return len(left)
}

func (r *Reader) raw(visit func(Entry)) error {
	s := newStream(Received, visit)
	buf := make([]byte, 32<<10)
	for {
		n, err := r.in.Read(buf)
		s.write(time.Time{}, buf[:n])
		if err == nil && r.guessed && !s.framed && r.offset() > maxGap {
			return broken(r.offset(), errNoFrames)
		} else if err == nil {
			continue
		}
		if left := s.finish(); left > 0 && s.framed || !errors.Is(err, io.EOF) {
			return broken(r.offset()-int64(left), err)
		}
		return nil
	}
}

// recordSniff is how much of a file is looked at to tell whether it is a record's tail.
const recordSniff = 8 << 10

// isRecordTail recognises a record file that starts in mid-call, as after rotation:
// each tag leads to another. whole says that head is all of the file.
func isRecordTail(head []byte, whole bool) bool {
	const enough = 3 // each has one chance in 36 of being a tag by accident
	records, at := 0, 0
	for ; at < len(head); records++ {
		switch head[at] {
		case tagSent, tagReceived:
			if at+3 > len(head) {
				return records >= enough
			}
			at += 3 + int(binary.BigEndian.Uint16(head[at+1:]))
		case tagSentEnd, tagReceivedEnd:
			at++
		case tagShortStep:
			at += 2
		case tagLongStep, tagStart:
			at += 5
		default:
			return false
		}
	}
	return records >= enough || whole && at == len(head)
}

// recording is the state of reading a record file.
type recording struct {
	in             io.Reader
	visit          func(Entry)
	now            time.Time
	sent, received *stream
}

func (r *Reader) record(visit func(Entry)) error {
	rec := recording{in: r.in, visit: visit, sent: newStream(Sent, visit), received: newStream(Received, visit)}
	defer rec.endCall()
	for {
		start := r.offset()
		tag, err := r.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = rec.read(tag)
		}
		if err != nil {
			return broken(start, err)
		}
	}
}

func (r *recording) endCall() {
	r.sent.finish()
	r.received.finish()
	r.sent, r.received = newStream(Sent, r.visit), newStream(Received, r.visit)
}

func (r *recording) read(tag byte) error {
	switch tag {
	case tagSent:
		return r.data(r.sent, r.received)
	case tagReceived:
		return r.data(r.received, r.sent)
	case tagSentEnd, tagReceivedEnd:
		return nil
	case tagLongStep:
		return r.step(4)
	case tagShortStep:
		return r.step(1)
	case tagStart:
		seconds, err := r.number(4)
		if err == nil {
			r.endCall()
			r.now = time.Unix(int64(seconds), 0)
			r.visit(Entry{Time: r.now, Call: "Recording starts"})
		}
		return err
	}
	return fmt.Errorf("a record file has no tag %#02x", tag)
}

func (r *recording) number(size int) (uint32, error) {
	var b [4]byte
	_, err := io.ReadFull(r.in, b[len(b)-size:])
	return binary.BigEndian.Uint32(b[:]), err
}

func (r *recording) step(size int) error {
	ticks, err := r.number(size)
	r.now = plausible(r.now.Add(time.Duration(ticks) * recordTick))
	return err
}

func (r *recording) data(s, other *stream) error {
	size, err := r.number(2)
	if err != nil {
		return err
	}
	// A dialogue with a modem takes turns. Within PPP, part of a frame could pass for text.
	if !other.framed && bytes.ContainsAny(other.decoder.Pending(), "\r\n:") {
		other.flushText()
	}
	p := make([]byte, size)
	n, err := io.ReadFull(r.in, p)
	s.write(r.now, p[:n])
	return err
}
