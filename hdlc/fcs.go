package hdlc

// The 16-bit Frame Check Sequence of RFC 1662 §C.2.
const (
	fcsInit       = 0xffff
	fcsGood       = 0xf0b8 // the result over a frame and its own FCS
	fcsPolynomial = 0x8408
)

// fcsTable[k][b] is the effect of the octet b followed by k zero octets, which
// lets fcs take eight octets at a step.
var fcsTable = func() (t [8][256]uint16) {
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
	for ; len(p) >= 8; p = p[8:] {
		v = t[7][p[0]^byte(v)] ^ t[6][p[1]^byte(v>>8)] ^ t[5][p[2]] ^ t[4][p[3]] ^
			t[3][p[4]] ^ t[2][p[5]] ^ t[1][p[6]] ^ t[0][p[7]]
	}
	for _, b := range p {
		v = v>>8 ^ t[0][byte(v)^b]
	}
	return v
}
