//go:build !linux

package control

import "net"

// mayOrder cannot tell who the client is here, and so trusts nobody.
func mayOrder(net.Conn) bool { return false }
