// Package repair carries packets over a line that damages or drops frames. It
// cuts each packet into fragments, and repeats those that are lost (RFC 3366).
// docs/repair-protocol.md specifies what goes on the line.
//
//	Upper -> sender -> flight -> line -> arrivals -> receiver -> Upper
//
// A Link is the two directions of one agreement, and Control negotiates it. A
// pacer decides when the next fragment may go on a full-duplex line, and a
// Medium on a half-duplex one.
//
// The protocol leaves the tuning to each end. Ours is in noise.go and schedule.go
// (fragment length, urgency, giving up), arrivals.go and link.go (Acks), pacer.go,
// and turns.go and guard.go (half duplex).
//
// The package does no I/O and never reads the clock. Once its buffers have grown
// to the size of the traffic, forwarding allocates nothing.
package repair
