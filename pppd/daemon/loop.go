//go:build linux

package daemon

import (
	"context"
	"sync"
	"time"
)

// A loop gives the daemon's state one owner: the goroutine that called Main.
//
// That goroutine reads from top to bottom, and never blocks by itself. It hands
// each slow job to await, and meanwhile runs the events that other goroutines
// send with do. So the daemon's state needs no locks.
//
// A running Link waits for the loop, as it reports through do. The loop must
// therefore never call a running Link: leave that to a goroutine from spawn.
type loop struct {
	events     chan func()
	running    context.Context // ends when the daemon exits
	stop       context.CancelFunc
	goroutines sync.WaitGroup
}

func newLoop() *loop {
	l := &loop{events: make(chan func())}
	l.running, l.stop = context.WithCancel(context.Background())
	return l
}

// await runs job on another goroutine, and handles events until it has ended.
func (l *loop) await(job func()) {
	done := make(chan struct{})
	l.goroutines.Go(func() {
		defer close(done)
		job()
	})
	for {
		select {
		case event := <-l.events:
			event()
		case <-done:
			return
		}
	}
}

// do is for other goroutines. It runs event on the loop and waits for it to end.
// Once the loop has stopped, it does nothing.
func (l *loop) do(event func()) {
	done := make(chan struct{})
	select {
	case l.events <- func() { event(); close(done) }:
		<-done
	case <-l.running.Done():
	}
}

// spawn starts a goroutine that close waits for. It must return once ctx ends.
func (l *loop) spawn(f func(ctx context.Context)) {
	l.goroutines.Go(func() { f(l.running) })
}

// after runs event on the loop when delay has passed, unless ctx ends first.
func (l *loop) after(ctx context.Context, delay time.Duration, event func()) {
	l.spawn(func(running context.Context) {
		select {
		case <-time.After(delay):
			l.do(func() {
				if ctx.Err() == nil {
					event()
				}
			})
		case <-ctx.Done():
		case <-running.Done():
		}
	})
}

// when runs event on the loop once done is closed.
func (l *loop) when(done <-chan struct{}, event func()) {
	l.spawn(func(running context.Context) {
		select {
		case <-done:
			l.do(event)
		case <-running.Done():
		}
	})
}

// close stops the loop, and waits for every goroutine that it started.
func (l *loop) close() {
	l.stop()
	l.goroutines.Wait()
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
