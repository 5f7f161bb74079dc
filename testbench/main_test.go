//go:build linux

package testbench

import (
	"os"
	"testing"

	"pppq/testbench/internal/rig"
)

// pppd's exit statuses, from pppd(8).
const (
	exitPeerRequest = 0
	exitNotRoot     = 3
	exitSignal      = 5
	exitLockFailed  = 6
	exitOpenFailed  = 7
	exitHangup      = 16
	exitLoopback    = 17
)

// The addresses of a link's ends (RFC 5737).
const (
	addrA = "192.0.2.1"
	addrB = "192.0.2.2"
	aToB  = addrA + ":" + addrB
	bToA  = addrB + ":" + addrA
)

const fullSize = 1500

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }
