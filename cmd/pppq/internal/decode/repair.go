package decode

import (
	"slices"

	"pppq/cmd/pppq/internal/trace"
	"pppq/hdlc"
)

// protocolRepair carries repair's fragments and acknowledgements.
const protocolRepair hdlc.Protocol = 0x005b

// fillFragment makes up with zeros what a capture cut from a frame of repair, so that
// the frame and its packet show their true lengths.
func fillFragment(f hdlc.Frame) hdlc.Frame {
	const longestFrame = 0xffff
	cut := f.Octets - trace.Uncaptured - len(f.Data)
	if f.Kind == hdlc.Good && f.Protocol == protocolRepair && 0 < cut && cut <= longestFrame {
		f.Info = slices.Concat(f.Info, make([]byte, cut))
	}
	return f
}
