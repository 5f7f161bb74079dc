// Package bert is a bit error rate tester for an asynchronous line. It sends a
// pattern and checks the one that arrives, which may be its own through a loop
// or that of a second tester.
package bert

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// Line is a serial port.
type Line interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Options describe a test.
type Options struct {
	Pattern *Pattern
	// Speed is the line's, in baud.
	Speed int
	// Wait is how long the pattern may take to arrive. The test then runs for
	// Duration, or until Bits have been compared if that is not 0.
	Wait, Duration time.Duration
	Bits           int64
	// Limit is the highest bit error rate that passes.
	Limit float64
	// Progress, if set, gets the figures so far, each second.
	Progress func(Result)
}

// endMark follows the pattern, so that a loop is read to its last bit and a
// second tester stops with us. It is repeated, lest noise hide it.
const (
	endMark    = "bert-end"
	endRepeats = 4
)

const (
	tick = 20 * time.Millisecond
	// tailTime is the wait for the end mark, once we have stopped sending.
	tailTime = 5 * time.Second
	// A pattern that ends without the mark, this long before we do, was cut.
	cutTime = 2 * time.Second
)

// TimeToProve is how long a clean line takes to pass, with some to spare.
func TimeToProve(limit float64, speed int) time.Duration {
	const longest = 1e9 // seconds, which a Duration can hold
	return time.Duration(min(1.1*upperBound(0)/limit/bitsPerSecond(speed), longest)+1) * time.Second
}

// bitsPerSecond leaves out the start and stop bits, which cannot be compared.
func bitsPerSecond(speed int) float64 { return 0.8 * float64(speed) }

// test is the receiving side of a run.
type test struct {
	Options
	checker
	received int64
	since    time.Time // of the first sync
	latest   time.Time // when an octet last came
	tail     []byte    // the last octets, for the end mark
	marked   bool
	cut      bool
}

// Run tests line. If ctx ends, the result covers the time so far. If the port
// fails, Run returns that result as well as the error.
func Run(ctx context.Context, line Line, o Options) (Result, error) {
	t := &test{Options: o, checker: checker{pattern: o.Pattern}}
	sending, stop := context.WithCancel(ctx)
	var (
		sender  sync.WaitGroup
		sent    atomic.Int64
		sendErr error
	)
	sender.Go(func() {
		sendErr = send(sending, line, o, &sent)
		if sendErr != nil {
			stop()
		}
	})
	start, reported := time.Now(), time.Now()
	err := t.receive(line, func() bool {
		if o.Progress != nil && time.Since(reported) >= time.Second {
			reported = time.Now()
			o.Progress(t.result(sent.Load()))
		}
		if !t.started {
			return sending.Err() != nil || time.Since(start) >= o.Wait
		}
		return sending.Err() != nil || time.Since(t.since) >= o.Duration || o.Bits > 0 && t.bits >= o.Bits
	})
	stop()
	stopped := time.Now()
	if err == nil && t.started {
		err = t.receive(line, func() bool { return time.Since(stopped) >= tailTime })
	}
	sender.Wait()
	t.conclude(stopped)
	if err == nil {
		err = sendErr
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("the port hung up; check that the adapter is still plugged in")
	}
	return t.result(sent.Load()), err
}

// send keeps just ahead of the line, since all that a buffer takes must come
// back before the test can end.
func send(ctx context.Context, line Line, o Options, sent *atomic.Int64) error {
	write := func(p []byte, patience time.Duration) (int, error) {
		if err := line.SetWriteDeadline(time.Now().Add(patience)); err != nil {
			return 0, err
		}
		n, err := line.Write(p)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
		}
		return n, err
	}
	p := o.Pattern
	for start := time.Now(); ctx.Err() == nil; {
		due := int64((time.Since(start)+2*tick).Seconds()*float64(o.Speed)/10) - sent.Load()
		if due <= 0 {
			time.Sleep(tick)
			continue
		}
		run := p.octets[sent.Load()%int64(p.period) : p.period]
		n, err := write(run[:min(int64(len(run)), due)], time.Second)
		sent.Add(int64(n))
		if err != nil {
			return err
		}
		if int64(n) == due {
			time.Sleep(tick)
		}
	}
	_, err := write(bytes.Repeat([]byte(endMark), endRepeats), tailTime)
	return err
}

// receive checks what arrives, until the end mark or until done holds.
func (t *test) receive(line Line, done func() bool) error {
	buf := make([]byte, 4096)
	for !t.marked && !done() {
		if err := line.SetReadDeadline(time.Now().Add(5 * tick)); err != nil {
			return err
		}
		n, err := line.Read(buf)
		t.check(buf[:n], time.Now())
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	return nil
}

func (t *test) check(p []byte, now time.Time) {
	for _, octet := range p {
		if !t.started {
			t.since = now
		}
		t.received, t.latest = t.received+1, now
		t.take(octet, int(now.Sub(t.since)/time.Second))
		t.tail = append(t.tail[max(len(t.tail)+1-len(endMark), 0):], octet)
		// A mark before the first sync is left from an earlier test.
		t.marked = t.started && string(t.tail) == endMark
		if t.marked {
			return
		}
	}
}

func (t *test) conclude(stopped time.Time) {
	if t.marked {
		t.finish(len(endMark))
		return
	}
	t.finish(0)
	t.cut = t.started && stopped.Sub(t.latest) >= cutTime
	if t.cut {
		t.spoil(t.lastSecond, int((stopped.Sub(t.since)-5*tick)/time.Second))
	}
}
