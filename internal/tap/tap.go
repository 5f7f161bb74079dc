// Package tap keeps a link's latest frames, and hands frames to live
// captures. All that it gives out has had its secrets blanked.
package tap

import (
	"bytes"
	"context"
	"slices"
	"sort"
	"sync"
	"time"

	"pppq/hdlc"
	"pppq/internal/redact"
	"pppq/pppd"
	"pppq/pppd/control"
)

const (
	// Data and the rest have a ring each, so that a busy link does not push out
	// the frames that explain a failure.
	ringFrames = 128
	dataBytes  = 128 // the headers
	otherBytes = 512
	keptTraces = 8
	// backlog is how far a live capture may fall behind.
	backlog = 512
)

// A Tap takes every frame of a daemon's calls. The zero Tap is ready for use.
type Tap struct {
	mu          sync.Mutex
	censor      redact.Censor
	scratch     []byte
	data, other ring
	count       uint64 // frames so far
	marked      uint64 // frames up to the last trace
	framed      bool   // a good frame has passed in this call
	traces      []control.Trace
	live        []*listener
}

type slot struct {
	control.Frame
	number uint64
}

type ring struct {
	slots [ringFrames]slot
	next  int
}

// put reuses the oldest slot's memory, so that forwarding allocates nothing.
func (r *ring) put(f control.Frame, number uint64, most int) {
	s := &r.slots[r.next]
	r.next = (r.next + 1) % ringFrames
	f.Data = append(s.Data[:0], f.Data[:min(len(f.Data), most)]...)
	*s = slot{f, number}
}

type listener struct {
	frames chan control.Frame
	missed int
}

// Add takes one frame. It never blocks.
func (t *Tap) Add(seen pppd.Frame) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := control.Frame{Time: seen.Time, Outbound: seen.Outbound, Kind: seen.Kind, Protocol: seen.Protocol, Octets: seen.Octets}
	t.count++
	t.framed = t.framed || f.Kind == hdlc.Good
	r, most := &t.other, otherBytes
	switch {
	case f.Kind != hdlc.Good:
		t.scratch = append(t.scratch[:0], seen.Data...)
		t.censor.Damaged(t.scratch)
		f.Data = t.scratch
	case f.Protocol < 0x4000: // a network layer's own (RFC 1661 §2)
		f.Data, r, most = seen.Info, &t.data, dataBytes
	default:
		t.scratch = append(t.scratch[:0], seen.Info...)
		t.censor.Good(f.Protocol, t.scratch)
		f.Data = t.scratch
	}
	f.Length = len(f.Data)
	r.put(f, t.count, most)
	for _, l := range t.live {
		if len(l.frames) == backlog {
			l.missed++
			continue
		}
		own := f
		own.Data, own.Missed, l.missed = bytes.Clone(f.Data), l.missed, 0
		l.frames <- own
	}
}

// AddDialogue takes a line of the dialogue with a modem, from which any secret has
// been taken out. What is said beside a running link is left out.
func (t *Tap) AddDialogue(sent bool, line string) {
	t.mu.Lock()
	dialling := !t.framed
	t.mu.Unlock()
	if dialling {
		t.Add(pppd.Frame{Time: time.Now(), Outbound: sent, Frame: hdlc.Frame{Kind: hdlc.Text, Data: []byte(line + "\r\n")}})
	}
}

// NewCall forgets the frames of the call before, and how far it had come.
func (t *Tap) NewCall() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.marked = t.count
	t.framed = false
	t.censor.NewCall()
	t.data, t.other = ring{}, ring{}
}

// Mark keeps the latest frames as a trace that ends in cause. It replaces an earlier
// trace of that cause, so that a night of redialling does not push out the first failure.
func (t *Tap) Mark(cause string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.count > t.marked {
		t.marked = t.count
		t.traces = slices.DeleteFunc(t.traces, func(old control.Trace) bool { return old.Cause == cause })
		t.traces = append(slices.Delete(t.traces, 0, max(len(t.traces)+1-keptTraces, 0)), t.trace(cause))
	}
}

func (t *Tap) trace(cause string) control.Trace {
	slots := slices.Concat(t.data.slots[:], t.other.slots[:])
	// Not slices.SortFunc, of which each instance adds 25 KB to the daemon.
	sort.Slice(slots, func(i, j int) bool { return slots[i].number < slots[j].number })
	trace := control.Trace{Time: time.Now(), Cause: cause}
	for _, s := range slots {
		if s.number > 0 {
			s.Data = bytes.Clone(s.Data)
			trace.Frames = append(trace.Frames, s.Frame)
		}
	}
	return trace
}

// Traces returns those that were marked, and then the latest frames if any have
// come since. The frames must not be changed.
func (t *Tap) Traces() []control.Trace {
	t.mu.Lock()
	defer t.mu.Unlock()
	traces := slices.Clone(t.traces)
	if t.count > t.marked {
		traces = append(traces, t.trace(""))
	}
	return traces
}

// Listen delivers frames until ctx ends or the Tap is closed.
func (t *Tap) Listen(ctx context.Context) <-chan control.Frame {
	l := &listener{frames: make(chan control.Frame, backlog)}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.live = append(t.live, l)
	context.AfterFunc(ctx, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.live = slices.DeleteFunc(t.live, func(other *listener) bool { return other == l })
	})
	return l.frames
}

// Close ends the live captures, once they have had their frames.
func (t *Tap) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.live {
		close(l.frames)
	}
	t.live = nil
}
