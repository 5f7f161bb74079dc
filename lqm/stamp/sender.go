package stamp

import (
	"context"
	crand "crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"time"
)

// ErrRefused means that the far host says that nothing listens on the port.
// Only a connected socket hears it.
var ErrRefused = errors.New("stamp: nothing listens on the reflector's port")

const (
	progressEvery = 250 * time.Millisecond
	// Closing packets go two round trips apart, within these limits.
	closingTries           = 12
	minClosing, maxClosing = 200 * time.Millisecond, time.Second
	// A path that loops cannot fill memory: this many replies are kept for each
	// packet sent, on average, and spareCopies more.
	maxCopies, spareCopies = 4, 10_000
)

// Sender is a Session-Sender (RFC 8762 §4.2).
type Sender struct {
	// Schedule yields the times to send, counted from the start, such as those of
	// ippm.Poisson. Those after Duration are not used.
	Schedule iter.Seq[time.Duration]
	Duration time.Duration
	// Size is the UDP payload. What the base packet, of 44 octets or 112 with a
	// Key, leaves of it is random, so that no link can compress it.
	Size int
	// Threshold is how long a packet may take before it is lost.
	Threshold time.Duration
	// Key, if not empty, selects the authenticated mode.
	Key []byte
	// Stateless says that the reflector copies our numbers, and so cannot tell in
	// which direction a packet was lost. The protocol does not signal this.
	Stateless bool
	// OnProgress, if set, is called a few times a second, between packets.
	OnProgress func(elapsed time.Duration, sent, answered int)
}

// Run sends one stream to the reflector. Unless every packet is answered, it
// then waits for Threshold, and sends a few more to learn in which direction
// the last ones were lost. If ctx ends first, it returns the stream so far.
// It leaves conn open, with its deadline passed.
func (s Sender) Run(ctx context.Context, conn net.PacketConn, reflector net.Addr) (*Session, error) {
	c := newCodec(s.Key)
	switch {
	case s.Size < c.base || s.Size > maxPacket:
		return nil, fmt.Errorf("stamp: size is %d octets, want %d to %d", s.Size, c.base, maxPacket)
	case s.Schedule == nil || s.Duration <= 0 || s.Threshold <= 0:
		return nil, errors.New("stamp: a sender needs a schedule, a duration and a threshold")
	}
	r := &run{Sender: s, codec: c, socket: newSocket(conn), to: reflector, news: make(chan struct{}, 1)}
	r.session = Session{
		Start: time.Now(), SSID: uint16(1 + rand.N(math.MaxUint16)),
		Size: s.Size, Threshold: s.Threshold, Stateless: s.Stateless, Local: localClock(),
	}
	if r.socket.udp != nil {
		r.session.Drops = new(int64)
	}
	r.progress = time.NewTicker(progressEvery)
	defer r.progress.Stop()

	running, stop := context.WithCancelCause(ctx)
	context.AfterFunc(running, r.socket.wake)
	var listener sync.WaitGroup
	listener.Go(func() { stop(r.listen()) })
	stop(r.stream(running))
	listener.Wait()

	if ctx.Err() != nil {
		r.dropPending()
	} else if err := context.Cause(running); !errors.Is(err, context.Canceled) {
		return nil, err
	}
	r.session.Local = worse(r.session.Local, localClock())
	return &r.session, nil
}

// run is a stream under way.
type run struct {
	Sender
	codec    codec
	socket   *socket
	to       net.Addr
	progress *time.Ticker
	news     chan struct{} // a reply has come

	mu        sync.Mutex
	session   Session
	answered  []bool
	answers   int
	closings  []time.Duration // when each closing packet left
	roundTrip time.Duration   // the latest
}

// elapsed is by the monotonic clock, so that setting the time cannot upset it.
func (r *run) elapsed() time.Duration { return time.Since(r.session.Start) }

// await returns at the time until, or once done holds, with whether it does.
func (r *run) await(ctx context.Context, until time.Duration, done func() bool) bool {
	timer := time.NewTimer(until - r.elapsed())
	defer timer.Stop()
	for {
		r.mu.Lock()
		finished, sent, answers := done != nil && done(), len(r.answered), r.answers
		r.mu.Unlock()
		if finished {
			return true
		}
		select {
		case <-r.news:
		case <-r.progress.C:
			if r.OnProgress != nil {
				r.OnProgress(r.elapsed(), sent, answers)
			}
		case <-timer.C:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

func (r *run) stream(ctx context.Context) error {
	packet := make([]byte, r.Size)
	for at := range r.Schedule {
		if at > r.Duration {
			break
		}
		padding := packet[r.codec.base:]
		_, _ = crand.Read(padding) // never fails
		if len(padding) >= tlvHeader {
			putTLVHeader(padding, tlvPadding)
		}
		r.await(ctx, at, nil)
		if ctx.Err() != nil {
			break
		}
		if err := r.sendSample(packet, at); err != nil && len(r.answered) == 0 {
			return err // as for no route, which waiting will not mend
		}
	}
	r.await(ctx, r.Duration, nil)
	r.session.Duration = r.Duration
	if ctx.Err() != nil {
		r.session.Duration = min(r.Duration, r.elapsed())
	}
	// A sender that fell behind gives its last packet the full time too.
	all := r.await(ctx, max(r.Duration, r.elapsed())+r.Threshold, func() bool { return r.answers == len(r.answered) })
	if !all && !r.Stateless {
		r.close(ctx)
	}
	return nil
}

func (r *run) sendSample(packet []byte, due time.Duration) error {
	s, seq := &r.session, len(r.answered)
	err := r.send(packet, seq, func(now time.Duration) {
		s.Sent, r.answered = append(s.Sent[:seq], now), append(r.answered[:seq], false)
		s.Lag = max(s.Lag, now-due)
	})
	if err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		s.Sent, r.answered = s.Sent[:seq], r.answered[:seq]
		s.Unsent++ // and its number is used again
	}
	return err
}

// send has note keep the time, under the lock, before any reply can come. It
// tries twice, as a socket may fail a write only to tell of an older ICMP error.
func (r *run) send(packet []byte, seq int, note func(now time.Duration)) (err error) {
	be.PutUint32(packet, uint32(seq))
	be.PutUint16(packet[r.codec.ssid:], r.session.SSID)
	for range 2 {
		r.mu.Lock()
		now := r.elapsed()
		note(now)
		r.mu.Unlock()
		r.codec.seal(packet, r.session.Start.Add(now), r.session.Local)
		if err = r.socket.send(packet, r.to); err == nil {
			break
		}
	}
	return err
}

// close asks the reflector for its count, with packets outside the sample.
func (r *run) close(ctx context.Context) {
	packet := make([]byte, r.codec.base+closingLength)
	putTLVHeader(packet[r.codec.base:], tlvClosing)
	copy(packet[r.codec.base+tlvHeader:], closingMagic)
	be.PutUint32(r.codec.closingCount(packet), uint32(len(r.answered)))
	for try := 0; try < closingTries && ctx.Err() == nil; try++ {
		var pause time.Duration
		var answers int
		_ = r.send(packet, len(r.answered)+try, func(now time.Duration) { // as good as lost
			r.closings = append(r.closings[:try], now)
			pause, answers = min(max(2*r.roundTrip, minClosing), maxClosing), r.answers
		})
		// While late replies still come, the closing packet is queued behind them.
		for heard := -1; answers > heard; {
			heard = answers
			if r.await(ctx, r.elapsed()+pause, func() bool {
				answers = r.answers
				return r.session.Reached != nil
			}) {
				return
			}
		}
	}
}

// dropPending takes from the sample the last packets, which may yet arrive.
func (r *run) dropPending() {
	s, now := &r.session, r.elapsed()
	for n := len(s.Sent); n > 0 && !r.answered[n-1] && now-s.Sent[n-1] < r.Threshold; n-- {
		s.Duration = min(s.Duration, s.Sent[n-1])
		s.Sent = s.Sent[:n-1]
		s.Pending++
	}
}
