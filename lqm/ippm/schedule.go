package ippm

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Poisson yields the send times of a Poisson stream of rate packets a second
// (RFC 2680 §3.4). They count from the start, not from one another, so a sender
// that is held up once does not shift the rest (RFC 2330 §11.1.3).
func Poisson(rate float64, random *rand.Rand) iter.Seq[time.Duration] {
	return func(yield func(time.Duration) bool) {
		for at := random.ExpFloat64() / rate; offer(at, yield); {
			at += random.ExpFloat64() / rate
		}
	}
}

// Periodic yields the send times of a periodic stream, which begins at a random
// point of its first period (RFC 3432 §3).
func Periodic(rate float64, random *rand.Rand) iter.Seq[time.Duration] {
	return func(yield func(time.Duration) bool) {
		for phase, n := random.Float64(), 0.0; offer((phase+n)/rate, yield); {
			n++
		}
	}
}

// offer ends a schedule at the first time that a Duration cannot hold.
func offer(at float64, yield func(time.Duration) bool) bool {
	at *= float64(time.Second)
	return at >= 0 && at < math.MaxInt64 && yield(time.Duration(at))
}

// The Anderson-Darling test, from RFC 2330 §18.
const (
	// Thousands of real intervals nearly always fail, for flaws too small to matter.
	blockLength  = 128
	minIntervals = 5
	significance = 0.05
	a2TooLarge   = 2.492
	a2TooSmall   = 0.283
)

// PoissonCheck is the outcome of the Anderson-Darling test.
type PoissonCheck struct {
	// A2 has the statistic of each block of up to 128 intervals.
	A2 []float64 `json:"a2"`
	// Failed and TooGood count the blocks in the upper and lower 5% tails.
	Failed  int `json:"failed"`
	TooGood int `json:"too_good"`
	// Passed is false if so many failed that a true Poisson stream would do as
	// badly at most one time in 20.
	Passed bool `json:"passed"`
}

// CheckPoisson tests whether packets left as a Poisson stream of the given rate
// (RFC 2680 §3.7). A block with fewer than 5 intervals, or with one that is not
// positive, gives no result; with none at all CheckPoisson returns nil.
func CheckPoisson(sent []time.Duration, rate float64) *PoissonCheck {
	var intervals []float64
	for i := 1; i < len(sent); i++ {
		intervals = append(intervals, rate*seconds(sent[i]-sent[i-1]))
	}
	var c PoissonCheck
	for block := range slices.Chunk(intervals, blockLength) {
		slices.Sort(block)
		if len(block) < minIntervals || block[0] <= 0 {
			continue
		}
		// With z = 1 - exp(-x), ln(1 - z) is just -x.
		n, sum := float64(len(block)), 0.0
		for i, x := range block {
			weight := float64(2*i + 1)
			sum += weight*math.Log(-math.Expm1(-x)) - (2*n-weight)*x
		}
		a2 := -n - sum/n
		c.A2 = append(c.A2, a2)
		if a2 > a2TooLarge {
			c.Failed++
		} else if a2 <= a2TooSmall {
			c.TooGood++
		}
	}
	if c.A2 == nil {
		return nil
	}
	const rounding = 1e-9 // one failure in one block lies just on the limit
	c.Passed = chanceOfAtLeast(c.Failed, len(c.A2)) > significance+rounding
	return &c
}

// chanceOfAtLeast is the binomial chance that k or more of n honest blocks fail.
func chanceOfAtLeast(k, n int) float64 {
	chance, logTerm := 1.0, float64(n)*math.Log1p(-significance)
	for i := range k {
		chance -= math.Exp(logTerm)
		logTerm += math.Log(float64(n-i) / float64(i+1) * significance / (1 - significance))
	}
	return chance
}
