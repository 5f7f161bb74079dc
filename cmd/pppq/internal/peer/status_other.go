//go:build !linux

package peer

// serveStatus does nothing, as the status socket is Linux's alone.
func (p *peer) serveStatus() (stop func()) { return func() {} }
