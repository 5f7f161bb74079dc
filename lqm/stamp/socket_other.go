//go:build !linux

package stamp

import "net"

func askForControl(*net.UDPConn) bool { return false }

func (*envelope) readControl([]byte) {}

func (*envelope) replyControl() []byte { return nil }

func localClock() Clock { return unknownClock }
