//go:build !linux

package socket

import "net"

func isInMemory(string) bool { return false }

// StoppedPeer returns 0, as only Linux runs daemons.
func StoppedPeer(net.Conn) (pid int) { return 0 }
