//go:build linux

package daemon

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"pppq/hdlc"
	"pppq/internal/history"
	"pppq/internal/socket"
	"pppq/lcp"
	"pppq/lcp/fsm"
	"pppq/pppd"
	"pppq/pppd/control"
)

// keepHistory starts the lasting history. The link matters more than that does,
// so a file that cannot be written is only warned of.
func (d *daemon) keepHistory() {
	// The pty of a command has a new name in each call, and is not given as the device.
	dir, device := socket.StateDir(), cmp.Or(d.opt.Line.Device, d.opt.Line.Socket)
	recorder, err := history.Open(history.Config{
		Dir: dir, Interface: d.name, Device: device, AwaitsIP: !d.opt.Shim, Clock: history.SystemClock,
		Traces: func() (traces []control.Trace) {
			d.loop.do(func() { traces = d.traces() })
			for i := range traces {
				traces[i].Device = device
			}
			return slices.DeleteFunc(traces, func(t control.Trace) bool { return t.Cause == "" })
		},
	})
	d.journal.lasting = recorder
	var failing atomic.Bool
	complain := func(err error) {
		wasFailing := failing.Swap(err != nil)
		if err != nil && !wasFailing {
			d.log.Warnf("History is kept only in memory until it can be written: %v; PPPQ_STATE names another folder", err)
		} else if err == nil && wasFailing {
			d.log.Infof("History is being written to %s again", dir)
		}
	}
	complain(err)

	// Two goroutines, so that a slow disk does not look like a stopped daemon.
	running, stop := context.WithCancel(context.Background())
	d.loop.spawn(func(context.Context) {
		for pause(running, history.Tick) {
			recorder.Pulse()
		}
	})
	closed := make(chan struct{})
	go func() { // not waited for without end, as a disk can hang
		defer close(closed)
		for pause(running, history.Tick) {
			if tried, err := recorder.Save(); tried {
				complain(err)
			}
		}
		complain(recorder.Close())
	}()
	d.atExit(func() {
		stop()
		d.loop.await(func() {
			select {
			case <-closed:
			case <-time.After(lastSave):
			}
		})
	})
}

// lastSave is how long an exit waits for the disk.
const lastSave = 5 * time.Second

// history runs beside the loop.
func (d *daemon) history() io.ReadCloser {
	var recorder *history.Recorder
	d.loop.do(func() { recorder = d.journal.lasting })
	if recorder == nil {
		return nil
	}
	return recorder.Snapshot()
}

// A probeCounter counts the octets that measuring takes, at either end's wish.
type probeCounter struct{ in, out atomic.Uint64 }

func (c *probeCounter) add(f pppd.Frame) {
	isEcho := f.Protocol == hdlc.LCP && len(f.Info) > 0 &&
		(fsm.Code(f.Info[0]) == lcp.EchoRequest || fsm.Code(f.Info[0]) == lcp.EchoReply)
	switch {
	case f.Kind != hdlc.Good || f.Protocol != hdlc.LQR && !isEcho:
	case f.Outbound:
		c.out.Add(uint64(f.Octets))
	default:
		c.in.Add(uint64(f.Octets))
	}
}

// take returns the counts, and starts them again.
func (c *probeCounter) take() *control.Probes {
	return &control.Probes{InOctets: c.in.Swap(0), OutOctets: c.out.Swap(0)}
}
