// Command pppqd runs PPP on a serial line in place of pppd, and measures the
// line's quality.
package main

import "pppq/pppd/daemon"

func main() { daemon.Main() }
