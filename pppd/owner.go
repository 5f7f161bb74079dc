package pppd

import (
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/instant"
)

// owner is whoever runs LCP and the protocols above it: ourselves, or the pppd
// above a shim. The data path and the measuring are the same for both.
type owner interface {
	start()
	// fromLine takes bytes from the line, and gives Rx those that are framed.
	fromLine(p []byte)
	// unframed returns, once, what must go on the line ahead of the next frame.
	unframed() []byte
	// relayed is told of each frame sent, and reports whether it was pppd's.
	relayed() bool
	tick()
	// deadline is when tick is next needed, or zero.
	deadline() time.Time
	// terminate ends the link and tells the peer. abandon ends one whose line has gone.
	terminate(farewell string)
	abandon()
}

// ourselves is the owner of an ordinary link.
type ourselves struct{ *manager }

func (o ourselves) start() {
	o.lcp.Open(o.now)
	o.lcp.Up(o.now)
}

func (o ourselves) fromLine(p []byte) { o.rx.Receive(p, o.frameIn) }
func (o ourselves) unframed() []byte  { return nil }
func (o ourselves) relayed() bool     { return false }

func (o ourselves) frameIn(f hdlc.Frame) {
	o.observe(f, false)
	if o.phase == control.PhaseEstablish {
		o.heard.frame(f)
	}
	// A modem that echoes our next frame ends its result code with a flag.
	if f.Kind == hdlc.Text && isNoCarrier(f.Data) {
		o.lineDown(callDropped())
	}
	switch {
	case f.Kind != hdlc.Good:
		o.compression.lost()
	case o.done, f.Protocol != hdlc.LCP && o.lcp.State() != fsm.Opened:
		// Until LCP is open nothing else may pass (RFC 1661 §3.4, §3.7).
	case o.compression.expand(o.now, &f):
		o.demux.Dispatch(f)
	default:
		o.compression.drops++
	}
}

func (o ourselves) tick() {
	o.tickLCP()
	o.tickAuth()
	for _, n := range o.networks {
		n.tick()
	}
	o.compression.withCCP(func(c *ccp.Protocol) { c.Tick(o.now) })
}

func (o ourselves) deadline() time.Time {
	t := instant.Earliest(o.lcp.Deadline(), o.auth.deadline())
	for _, n := range o.networks {
		t = instant.Earliest(t, n.Deadline(), n.retryAt)
	}
	o.compression.withCCP(func(c *ccp.Protocol) { t = instant.Earliest(t, c.Deadline()) })
	return t
}

func (o ourselves) terminate(farewell string) {
	// Closed and Stopped have nobody to tell, and no This-Layer-Finished.
	if o.lcp.State() < fsm.Closing {
		o.done = true
	}
	o.phase = control.PhaseTerminate
	o.lcp.Close(o.now, farewell)
}

func (o ourselves) abandon() { o.done = true }
