// Package record writes the bytes of a line in the format that pppdump(8) reads.
package record

import (
	"encoding/binary"
	"math"
	"sync"
	"time"
)

// The tags of the format.
const (
	tagSent      = 1
	tagReceived  = 2
	tagLongStep  = 5
	tagShortStep = 6
	tagStart     = 7
)

const tick = 100 * time.Millisecond

// A Recorder records one call. It is safe for concurrent use.
type Recorder struct {
	mu   sync.Mutex
	put  func([]byte)
	last time.Time
	buf  []byte
}

// New marks the start of a call. put gets whole records, and must copy them.
func New(put func(record []byte)) *Recorder {
	now := time.Now()
	put(binary.BigEndian.AppendUint32([]byte{tagStart}, uint32(now.Unix())))
	// Steps count from the whole second, on the monotonic clock.
	return &Recorder{put: put, last: now.Add(-time.Duration(now.Nanosecond()))}
}

// Sent records bytes that went to the line.
func (r *Recorder) Sent(p []byte) { r.data(tagSent, p) }

// Received records bytes that came from the line.
func (r *Recorder) Received(p []byte) { r.data(tagReceived, p) }

func (r *Recorder) data(tag byte, p []byte) {
	if len(p) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.buf[:0]
	ticks := int64(time.Since(r.last) / tick)
	r.last = r.last.Add(time.Duration(ticks) * tick)
	if ticks > math.MaxUint8 {
		b = binary.BigEndian.AppendUint32(append(b, tagLongStep), uint32(ticks))
	} else if ticks > 0 {
		b = append(b, tagShortStep, byte(ticks))
	}
	for len(p) > 0 {
		n := min(len(p), math.MaxUint16)
		b = append(binary.BigEndian.AppendUint16(append(b, tag), uint16(n)), p[:n]...)
		p = p[n:]
	}
	r.put(b)
	r.buf = b
}
