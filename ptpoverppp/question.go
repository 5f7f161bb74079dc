package ptpoverppp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"syscall"
	"time"
)

const (
	defaultTimeout = 20 * time.Second
	firstRetry     = time.Second
	fastestRetry   = 300 * time.Millisecond
	leastTries     = 5
	// firstGuess is how many datasets the first request leaves room for.
	firstGuess = 4
)

// question is one probe that awaits its answer.
type question struct {
	probe Packet
	room  int   // for the probe in the reply
	heard bool  // from the receiver
	fault error // the latest that ICMP brought
}

// ask sends a probe until it comes back, from the receiver or as an echo.
func (s *Sender) ask(ctx context.Context, probe Packet) (Packet, error) {
	for len(s.arrivals) > 0 {
		<-s.arrivals
	}
	q := s.prepare(probe)
	timeout := cmp.Or(s.Timeout, defaultTimeout)
	start, giveUp := time.Now(), time.After(timeout)
	pause := min(firstRetry, timeout/leastTries)
	if s.roundTrip > 0 {
		pause = min(max(fastestRetry, 2*s.roundTrip), timeout/leastTries)
	}
	if err := s.send(q, 1); err != nil {
		return Packet{}, err
	}
	for tries, retry := 1, time.After(pause); ; {
		select {
		case a := <-s.arrivals:
			if answer, ok := s.take(q, a); ok {
				s.roundTrip = min(time.Since(start), cmp.Or(s.roundTrip, timeout))
				return answer, nil
			}
			// A router's echo may be slower than the host's refusal.
			if q.refused() && !probe.Echo {
				return Packet{}, s.failure(q, tries)
			}
		case <-retry:
			if q.refused() && tries > 1 {
				return Packet{}, s.failure(q, tries)
			}
			tries++
			if err := s.send(q, tries); err != nil {
				return Packet{}, err
			}
			pause += pause / 8
			retry = time.After(pause)
		case <-giveUp:
			return Packet{}, s.failure(q, tries)
		case <-ctx.Done():
			return Packet{}, context.Cause(ctx)
		case <-s.closed:
			return Packet{}, net.ErrClosed
		}
	}
}

// prepare gives a probe a fresh port, which is all that matches it to its answer.
func (s *Sender) prepare(p Packet) *question {
	s.port = s.port%math.MaxUint16 + 1
	p.Source, p.Destination, p.Port = s.source, s.destination, s.port
	// The false gap makes the first router report our own link too (§4.2).
	p.TTL, p.TTLCheck = initialTTL, initialTTL+1
	datasets := s.datasets
	if p.Compare {
		datasets = 1
	}
	return &question{probe: p, room: headerSize + datasets*p.Type.size(s.source)}
}

func (s *Sender) send(q *question, try int) error {
	packet, err := q.probe.MarshalBinary()
	if err != nil {
		return err
	}
	if _, err := s.packets.Write(packet); err != nil {
		return fmt.Errorf("send a probe to %v: %w", s.destination, err)
	}
	s.charge(len(packet))
	s.request(q, q.probe.Port, q.room)
	if try > 2 && !q.heard {
		s.request(q, helloPort, 0) // to tell a missing receiver from a missing probe
	}
	return nil
}

func (s *Sender) request(q *question, port uint16, room int) {
	b := message{kind: kindRequest, port: port, body: make([]byte, room)}.marshal()
	if _, err := s.feedback.Write(b); err != nil {
		q.fault = err
		return
	}
	s.charge(s.udpSize(len(b)))
}

// take returns the answer to q, if a holds it.
func (s *Sender) take(q *question, a arrival) (answer Packet, ok bool) {
	switch {
	case a.err != nil:
		q.fault = a.err
		return Packet{}, false
	case a.echo != nil:
		ok = q.echoedBy(*a.echo)
		if ok {
			s.charge(a.size)
		}
		return *a.echo, ok
	}
	s.charge(a.size)
	q.heard = true
	if a.reply.port != q.probe.Port {
		return Packet{}, false
	}
	if size := int(a.reply.size); size > q.room && size <= headerSize+maxCount*q.probe.Type.size(s.source) {
		q.room = size
		s.request(q, q.probe.Port, size)
	}
	answer, err := parsePTP(datagram{
		source: s.source, destination: s.destination,
		ttl: a.reply.ttl, protocol: Protocol, payload: a.reply.body,
	})
	if err != nil || answer.Type != q.probe.Type || answer.Compare != q.probe.Compare || answer.Echo != q.probe.Echo {
		return Packet{}, false
	}
	if !answer.Compare {
		s.datasets = len(answer.Datasets)
	}
	return answer, true
}

func (q *question) echoedBy(echo Packet) bool {
	p := q.probe
	return p.Echo && echo.Port == p.Port && echo.Type == p.Type && echo.Datasets[0].worse(p.Type, p.Datasets[0])
}

func (q *question) refused() bool { return errors.Is(q.fault, syscall.ECONNREFUSED) }

func (s *Sender) failure(q *question, tries int) error {
	receiver := s.feedback.RemoteAddr()
	switch {
	case q.refused():
		return fmt.Errorf("%w at %v: the host refused", ErrNoReceiver, receiver)
	case q.heard:
		return fmt.Errorf("the receiver at %v answers, but returned none of %d probes; "+
			"check that firewalls and NAT on the way pass IP protocol %d with Router Alert", receiver, tries, Protocol)
	case q.fault != nil:
		return fmt.Errorf("%w at %v: %w", ErrNoReceiver, receiver, q.fault)
	}
	return fmt.Errorf("%w at %v: nothing came back in %d tries", ErrNoReceiver, receiver, tries)
}
