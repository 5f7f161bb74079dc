package main

import (
	"cmp"
	"os"

	"pppq/serialio"
)

// portConfig is for a port that a board is on. Without flow control, a missing
// CTS wire cannot hold us up.
func portConfig(speed int) serialio.Config {
	return serialio.Config{Speed: speed, Flow: serialio.FlowNone, LockDir: cmp.Or(os.Getenv("PPPQ_RUN"), "/var/lock")}
}
