package line_test

import (
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pppq/testbench/line"
)

// withFCS appends the FCS, worked out bit by bit from the polynomial.
func withFCS(content []byte) []byte {
	v := uint16(0xffff)
	for _, c := range content {
		for bit := range 8 {
			feedback := (v ^ uint16(c>>bit)) & 1
			v >>= 1
			if feedback == 1 {
				v ^= 0x8408
			}
		}
	}
	return append(slices.Clone(content), ^byte(v), ^byte(v>>8))
}

// frame returns content as it goes on the wire with an ACCM of 0.
func frame(content []byte) []byte {
	wire := []byte{0x7e}
	for _, c := range withFCS(content) {
		if c == 0x7e || c == 0x7d {
			wire = append(wire, 0x7d, c^0x20)
		} else {
			wire = append(wire, c)
		}
	}
	return append(wire, 0x7e)
}

func noise(n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}

func write(t testing.TB, w io.Writer, p []byte) {
	t.Helper()
	if n, err := w.Write(p); n != len(p) || err != nil {
		t.Errorf("Write of %d octets = %d, %v", len(p), n, err)
	}
}

// carry sends p from A to B in writes of the given size, and returns what
// came out.
func carry(t *testing.T, config line.Config, p []byte, size int) ([]byte, line.Account) {
	t.Helper()
	l := line.New(config)
	go func() {
		for chunk := range slices.Chunk(p, size) {
			write(t, l.A(), chunk)
		}
		_ = l.A().Close()
	}()
	got, err := io.ReadAll(l.B())
	if err != nil {
		t.Fatal(err)
	}
	return got, l.Account(line.AtoB)
}

// binomial checks a count of hits against theory, to four standard deviations.
func binomial(t *testing.T, what string, hits int64, trials int, p float64) {
	t.Helper()
	mean := float64(trials) * p
	if margin := 4 * math.Sqrt(mean*(1-p)); math.Abs(float64(hits)-mean) > margin {
		t.Errorf("%s = %d, want %.0f ± %.0f", what, hits, mean, margin)
	}
}
