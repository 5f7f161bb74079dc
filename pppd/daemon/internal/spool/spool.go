// Package spool puts a bounded buffer before an output that may block or fail,
// so that nothing which watches a link can stall it.
package spool

import (
	"errors"
	"io"
	"slices"
	"sync"
	"time"
)

const (
	limit = 256 << 10 // bytes waiting
	// linger is how long Close waits for an output that takes nothing.
	linger = time.Second
	// lingers bounds the wait for an output that takes little.
	lingers = 3
)

// errBlocked is reported when records are dropped for want of room.
var errBlocked = errors.New("the output is blocked")

// A Spool passes each record to its output in one Write, or drops it whole.
type Spool struct {
	out    io.Writer
	report func(err error, dropped int)
	wake   chan struct{}
	done   chan struct{}

	mu      sync.Mutex
	queue   [][]byte
	size    int
	dropped int    // since the output last kept up
	fault   string // why the last one was
	closed  bool
}

// New starts a spool. It calls report with an error when it starts to drop
// records or the reason changes, and with nil and their number once the output
// has caught up. The call may come from within Put.
func New(out io.Writer, report func(err error, dropped int)) *Spool {
	s := &Spool{out: out, report: report, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go s.drain()
	return s
}

// Put queues a copy of record. It never blocks.
func (s *Spool) Put(record []byte) {
	s.mu.Lock()
	fits := s.size+len(record) <= limit
	if fits && !s.closed {
		s.queue = append(s.queue, slices.Clone(record))
		s.size += len(record)
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
	s.mu.Unlock()
	if !fits {
		s.drop(errBlocked)
	}
}

func (s *Spool) drop(err error) {
	s.mu.Lock()
	s.dropped++
	news := s.dropped == 1 || err.Error() != s.fault
	s.fault = err.Error()
	s.mu.Unlock()
	if news {
		s.report(err, 1)
	}
}

func (s *Spool) drain() {
	defer close(s.done)
	for range s.wake {
		s.mu.Lock()
		batch := s.queue
		s.queue = nil
		s.mu.Unlock()
		for _, record := range batch {
			s.write(record)
		}
	}
}

func (s *Spool) write(record []byte) {
	_, err := s.out.Write(record)
	s.mu.Lock()
	s.size -= len(record)
	missed := 0
	if err == nil && s.size == 0 {
		missed, s.dropped = s.dropped, 0
	}
	s.mu.Unlock()
	if err != nil {
		s.drop(err)
	} else if missed > 0 {
		s.report(nil, missed)
	}
}

// Close writes what is queued, unless the output is stuck or slow.
func (s *Spool) Close() {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.wake)
	}
	s.mu.Unlock()
	before := -1
	for range lingers {
		s.mu.Lock()
		left := s.size
		s.mu.Unlock()
		if left == before {
			return
		}
		before = left
		select {
		case <-s.done:
			return
		case <-time.After(linger):
		}
	}
}
