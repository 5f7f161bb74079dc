package datapath

import "pppq/hdlc"

// Demux hands each good frame to its protocol.
type Demux struct {
	// Unknown gets the frames of any protocol without a handler.
	Unknown func(p hdlc.Protocol, info []byte)

	handlers map[hdlc.Protocol]func(info []byte)
}

// Handle sets the handler for a protocol, and reports whether it had none.
// The handler's slice is valid only during the call.
func (d *Demux) Handle(p hdlc.Protocol, handler func(info []byte)) bool {
	if d.handlers == nil {
		d.handlers = map[hdlc.Protocol]func([]byte){}
	}
	if d.handlers[p] != nil {
		return false
	}
	d.handlers[p] = handler
	return true
}

// Dispatch passes on one good frame.
func (d *Demux) Dispatch(f hdlc.Frame) {
	if handler := d.handlers[f.Protocol]; handler != nil {
		handler(f.Info)
		return
	}
	d.Unknown(f.Protocol, f.Info)
}
