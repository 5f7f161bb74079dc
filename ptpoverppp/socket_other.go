//go:build !linux

package ptpoverppp

import (
	"errors"
	"fmt"
	"net/netip"
)

var errNoRawSockets = fmt.Errorf("%w: PTP's raw sockets need Linux", errors.ErrUnsupported)

// Dial needs Linux. Use [NewSender].
func Dial(netip.AddrPort) (*Sender, error) { return nil, errNoRawSockets }

// Listen needs Linux. Use [NewReceiver].
func Listen(string, uint16) (*Receiver, error) { return nil, errNoRawSockets }
