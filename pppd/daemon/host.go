//go:build linux

package daemon

import (
	"context"
	"io"

	"pppq/lqm"
	"pppq/pppd"
)

// A hostSide is what lies above the link, and outlives each call: the kernel's
// network, or the pppd above a shim. Its methods are called on the loop.
type hostSide interface {
	// newLink makes the link of one call.
	newLink(line io.ReadWriteCloser, cfg pppd.Config) (*pppd.Link, error)
	// beginCall is called just before the link runs, and endCall just after.
	// endCall reports whether a network protocol came up.
	beginCall(callEvents)
	endCall() (wasUp bool)

	// setVerdict applies a change of quality to the routes.
	setVerdict(lqm.Quality)
	// setQuality changes how the link is judged, and what follows, even in mid-call.
	setQuality(pppd.QualityConfig) error
	// setRegistered says whether the modem has a network.
	setRegistered(bool)
	// addresses returns the addresses last agreed, for a hook's arguments.
	addresses() pppd.Network

	// demand yields once a packet wants the line, or the host side is lost.
	demand() <-chan struct{}
	// flush drops the packets that wait for the line, and their demand.
	flush()
	// isLost reports whether it can never carry a call again.
	isLost() bool
}

// callEvents is how the host side speaks to the call under way.
type callEvents struct {
	ctx    context.Context // ends when the call begins to hang up
	up     func()          // traffic can pass, for the first time in this call
	hangUp context.CancelCauseFunc
}
