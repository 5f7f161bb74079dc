package line

// FCS-16 (RFC 1662 §C.2).
const (
	polynomial = 0x8408
	initialFCS = 0xffff
	goodFCS    = 0xf0b8 // the remainder of a frame with its own FCS
)

// fcsTable[k][c] is the remainder of the octet c followed by k zero octets,
// which lets fcs take eight octets in a step.
var fcsTable = func() (table [8][256]uint16) {
	for c := range 256 {
		v := uint16(c)
		for k := range table {
			for range 8 {
				v = v>>1 ^ v&1*polynomial
			}
			table[k][c] = v
		}
	}
	return table
}()

func fcs(p []byte) uint16 {
	t, v := &fcsTable, uint16(initialFCS)
	for ; len(p) >= 8; p = p[8:] {
		v = t[5][p[2]] ^ t[4][p[3]] ^ t[3][p[4]] ^ t[2][p[5]] ^ t[1][p[6]] ^ t[0][p[7]] ^
			t[7][p[0]^byte(v)] ^ t[6][p[1]^byte(v>>8)]
	}
	for _, c := range p {
		v = v>>8 ^ t[0][c^byte(v)]
	}
	return v
}
