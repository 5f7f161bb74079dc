package ccp

import "pppq/lcp/fsm"

const (
	optDeflate    = 26 // RFC 1979 §3
	methodDeflate = 8
)

// The range of the window, in bits. zlib does not work with 8.
const (
	MinWindow = 9
	MaxWindow = 15
)

// options is CCP's fsm.Options. Each window is in bits, or zero for no compression.
type options struct {
	cfg           Config
	receive, send int
	declined      bool // we do not ask the peer to compress, for now
}

func deflateOption(window int) fsm.Option {
	return fsm.Option{Type: optDeflate, Data: []byte{byte(window-8)<<4 | methodDeflate, 0}}
}

func windowOf(o fsm.Option) int {
	if o.Type != optDeflate || len(o.Data) != 2 || o.Data[0]&0x0f != methodDeflate || o.Data[1] != 0 {
		return 0
	}
	if window := int(o.Data[0]>>4) + 8; MinWindow <= window && window <= MaxWindow {
		return window
	}
	return 0
}

func (o *options) Reset() {
	o.receive = o.cfg.Receive
	if o.declined {
		o.receive = 0
	}
}

func (o *options) Request() []fsm.Option {
	if o.receive == 0 {
		return nil
	}
	return []fsm.Option{deflateOption(o.receive)}
}

func (o *options) Nak(hints []fsm.Option) error {
	asked := o.receive
	o.receive = 0
	for _, hint := range hints {
		if window := windowOf(hint); window != 0 && window < asked {
			o.receive = window
		}
	}
	return nil
}

func (o *options) Reject([]fsm.Option) error {
	o.receive = 0
	return nil
}

// Judge takes Deflate with any window, since a smaller one of ours fits in it.
func (o *options) Judge(request []fsm.Option) (nak, reject []fsm.Option) {
	for _, opt := range request {
		switch {
		case opt.Type != optDeflate || o.cfg.Send == 0:
			reject = append(reject, opt)
		case windowOf(opt) == 0:
			nak = append(nak, deflateOption(o.cfg.Send))
		}
	}
	return nak, reject
}

func (o *options) Accept(request []fsm.Option) {
	o.send = 0
	if len(request) > 0 {
		o.send = min(windowOf(request[0]), o.cfg.Send)
	}
}
