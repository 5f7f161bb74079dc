package pppd

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/pppd/control"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/vj"
)

// compression is what a packet passes between the Mux and Tx: VJ, then Deflate.
// It passes them in the other order between Rx and the Demux.
type compression struct {
	vj           vj.Options
	compressor   *vj.Compressor
	decompressor *vj.Decompressor
	ccp          *ccp.Protocol // nil if turned off
	drops        uint64        // good frames that could not be expanded
}

func (m *manager) initCompression() {
	c, z := m.cfg.Compression, &m.compression
	m.tx.Compress = z.compress
	z.vj = vj.Options{Options: &m.ipcp, Limit: vj.Params{Slots: c.VJSlots, OmitID: !c.VJKeepID}}
	if c.DeflateReceive == 0 && c.DeflateSend == 0 {
		return
	}
	z.ccp = ccp.New(ccp.Config{
		Receive: c.DeflateReceive, Send: c.DeflateSend, MRU: max(m.cfg.LCP.MRU, defaultMRU), Limits: m.cfg.LCP.Limits,
		Transmit: func(p fsm.Packet) time.Duration { return m.send(ccp.Control, m.fit(p)) },
		Busy:     func() bool { return m.iface.queue.Len() > 2 },
		Opened: func(receive, send int) {
			if receive > 0 || send > 0 {
				m.log.WithFields(logrus.Fields{"receive": receive, "send": send}).Info("Deflate compression enabled")
			}
		},
	})
	m.handlePackets(ccp.Control, func(p fsm.Packet) {
		if m.phase == control.PhaseNetwork {
			z.ccp.Receive(m.now, p)
		}
	})
}

// startVJ applies what IPCP agreed, and stopVJ undoes it.
func (z *compression) startVJ() {
	if z.vj.Send.Slots > 0 {
		z.compressor = vj.NewCompressor(z.vj.Send)
	}
	if z.vj.Receive.Slots > 0 {
		z.decompressor = vj.NewDecompressor(z.vj.Receive)
	}
}

func (z *compression) stopVJ() { z.compressor, z.decompressor = nil, nil }

// withCCP runs f unless CCP is turned off.
func (z *compression) withCCP(f func(*ccp.Protocol)) {
	if z.ccp != nil {
		f(z.ccp)
	}
}

func (z *compression) compress(p hdlc.Protocol, info []byte) (hdlc.Protocol, []byte) {
	if p == hdlc.IPv4 && z.compressor != nil {
		p, info = z.compressor.Compress(info)
	}
	if z.ccp != nil {
		p, info = z.ccp.Compress(p, info)
	}
	return p, info
}

// expand undoes the compression of a good frame, or reports that it is lost.
func (z *compression) expand(now time.Time, f *hdlc.Frame) (ok bool) {
	if z.ccp != nil {
		if f.Protocol, f.Info, ok = z.ccp.Expand(now, f.Protocol, f.Info); !ok {
			z.lost()
			return false
		}
	}
	if f.Protocol != vj.Compressed && f.Protocol != vj.Uncompressed {
		return true
	}
	if z.decompressor == nil {
		return false
	}
	f.Protocol, f.Info = hdlc.IPv4, z.decompressor.Decompress(f.Protocol, f.Info)
	return f.Info != nil
}

// lost notes a gap in what was received.
func (z *compression) lost() {
	if z.decompressor != nil {
		z.decompressor.Lost()
	}
}

// rejected stops using what the peer has answered with a Protocol-Reject.
func (z *compression) rejected(now time.Time, p hdlc.Protocol) {
	switch {
	case p == vj.Compressed || p == vj.Uncompressed:
		z.compressor = nil
	case z.ccp != nil && (p == ccp.Control || p == ccp.Datagram):
		z.ccp.ReceiveReject(now, true)
	}
}
