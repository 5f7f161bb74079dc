package hdlc

// The 16-bit Frame Check Sequence of RFC 1662 §C.2.
const (
	fcsInit       = 0xffff
	fcsGood       = 0xf0b8 // the result over a frame and its own FCS
	fcsPolynomial = 0x8408
)

// fcsTable[k][b] is the effect of the octet b followed by k zero octets, which
// lets fcs take sixteen octets at a step.
var fcsTable = func() (t [16][256]uint16) {
	for b := range 256 {
		v := uint16(b)
		for k := range t {
			for range 8 {
				v = v>>1 ^ fcsPolynomial*(v&1)
			}
			t[k][b] = v
		}
	}
	return t
}()

func fcs(v uint16, p []byte) uint16 {
	t := &fcsTable
	for ; len(p) >= 16; p = p[16:] {
		// Only the first two octets wait for the step before.
		rest := t[13][p[2]] ^ t[12][p[3]] ^ t[11][p[4]] ^ t[10][p[5]] ^ t[9][p[6]] ^ t[8][p[7]] ^ t[7][p[8]] ^
			t[6][p[9]] ^ t[5][p[10]] ^ t[4][p[11]] ^ t[3][p[12]] ^ t[2][p[13]] ^ t[1][p[14]] ^ t[0][p[15]]
		v = rest ^ t[15][p[0]^byte(v)] ^ t[14][p[1]^byte(v>>8)]
	}
	for _, b := range p {
		v = v>>8 ^ t[0][byte(v)^b]
	}
	return v
}
