package daemon

import (
	"pppq/lqm"
	"pppq/pppd"
	"pppq/pppd/control"
)

// Plugin extends the daemon. Any field may be left out.
type Plugin struct {
	// Protocols are carried beside IP, on every call.
	Protocols []pppd.Protocol
	// Policy replaces the K-of-N policy. Only one plugin may set it.
	Policy lqm.Policy

	// OnFrame is told of each frame, and OnRecord of each period and event. Each
	// has a goroutine of its own and is called in order. They may block: one that
	// falls far behind misses some calls, and the log says so. A Frame is the
	// observer's to keep. A Record is shared, and must not be changed.
	OnFrame  func(pppd.Frame)
	OnRecord func(control.Record)
}
