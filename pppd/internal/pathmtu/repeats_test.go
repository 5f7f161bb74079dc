package pathmtu

import "testing"

func TestRepeatsGiveTheErrorRate(t *testing.T) {
	var r Repeats
	for i := range 1000 {
		r.Sent(1250, i%10 == 9) // one error in 100,000 bits
		if _, ok := r.BitErrorRate(); ok && i < 29 {
			t.Fatalf("an estimate after %d segments", i+1)
		}
	}
	if rate, ok := r.BitErrorRate(); !ok || rate < 0.95e-5 || rate > 1.05e-5 {
		t.Errorf("got %g, %v", rate, ok)
	}
	for range 3000 {
		r.Sent(1250, false)
	}
	if rate, ok := r.BitErrorRate(); ok {
		t.Errorf("still %g on a clean line", rate)
	}
}
