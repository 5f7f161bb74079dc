// Package uart simulates a receiver that is set to the wrong speed, for tests.
package uart

// Resample returns what a UART at one speed makes of octets sent back to back
// at another. It waits for a falling edge, checks the start bit at its middle,
// and samples each later bit at its middle. It drops an octet whose stop bit is
// low, as a tty with IGNPAR does. Both speeds must be positive.
func Resample(octets []byte, sent, sampled int) []byte {
	// In these units of time, half a bit is whole at both speeds.
	sentBit, sampledBit := 2*sampled, 2*sent
	level := func(t int) byte {
		switch i, bit := t/sentBit/10, t/sentBit%10; {
		case t < 0 || i >= len(octets) || bit == 9:
			return 1
		case bit == 0:
			return 0
		default:
			return octets[i] >> (bit - 1) & 1
		}
	}
	var out []byte
	for edge, ready := 0, 0; edge < 10*len(octets)*sentBit; edge += sentBit {
		if edge < ready || level(edge) == 1 || edge > 0 && level(edge-1) == 0 {
			continue
		}
		ready = edge + sampledBit/2
		if level(ready) == 1 {
			continue
		}
		var octet byte
		for bit := range 8 {
			ready += sampledBit
			octet |= level(ready) << bit
		}
		ready += sampledBit
		if level(ready) == 1 {
			out = append(out, octet)
		}
	}
	return out
}
