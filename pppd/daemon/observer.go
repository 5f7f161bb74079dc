//go:build linux

package daemon

import (
	"bytes"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/pppd"
	"pppq/pppd/control"
)

// backlog is how far an observer may fall behind.
const backlog = 512

// An observer hands events to a plugin without making the link wait.
type observer[T any] struct {
	events chan T
	done   chan struct{}
	missed atomic.Int64
}

func observe[T any](log logrus.FieldLogger, call func(T)) *observer[T] {
	o := &observer[T]{events: make(chan T, backlog), done: make(chan struct{})}
	go func() {
		defer close(o.done)
		for event := range o.events {
			call(event)
			if len(o.events) == 0 && o.missed.Load() > 0 {
				log.Warnf("A plugin fell behind, and missed %d events", o.missed.Swap(0))
			}
		}
	}()
	return o
}

func (o *observer[T]) tell(event T) {
	select {
	case o.events <- event:
	default:
		o.missed.Add(1)
	}
}

// close gives the plugin a moment to see the last events.
func (o *observer[T]) close() {
	close(o.events)
	select {
	case <-o.done:
	case <-time.After(time.Second):
	}
}

// install adds the plugins to the configuration that each link starts from.
func (d *daemon) install(plugins []Plugin) error {
	var frames []*observer[pppd.Frame]
	for _, p := range plugins {
		d.config.Protocols = append(d.config.Protocols, p.Protocols...)
		if p.Policy != nil {
			if d.config.Quality.Policy != nil {
				return errors.New("two plugins each replace the policy; keep one")
			}
			d.config.Quality.Policy = p.Policy
		}
		if p.OnRecord != nil {
			o := observe[control.Record](d.log, p.OnRecord)
			d.observers = append(d.observers, o)
			d.atExit(o.close)
		}
		if p.OnFrame != nil {
			o := observe(d.log, p.OnFrame)
			frames = append(frames, o)
			d.atExit(o.close)
		}
	}
	d.config.OnFrame = func(f pppd.Frame) {
		d.tap.Add(f)
		d.journal.probes.add(f)
		for _, o := range frames {
			own := f
			own.Info, own.Data = bytes.Clone(f.Info), bytes.Clone(f.Data)
			o.tell(own)
		}
	}
	return nil
}
