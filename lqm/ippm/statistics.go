package ippm

import (
	"math"
	"slices"
	"time"
)

func ratio(part, whole int64) *float64 {
	if whole == 0 {
		return nil
	}
	return new(float64(part) / float64(whole))
}

// seconds divides once, so that 62 ms is the float nearest to 0.062.
func seconds(d time.Duration) float64 { return float64(d) / float64(time.Second) }

// wilson is the 95% score interval, which unlike the normal one holds up when
// few packets are lost, or none.
func wilson(lost, sent int64) [2]float64 {
	const z = 1.959963984540054
	k, n := float64(lost), float64(sent)
	centre, spread := k+z*z/2, z*math.Sqrt(k*(n-k)/n+z*z/4)
	interval := [2]float64{(centre - spread) / (n + z*z), (centre + spread) / (n + z*z)}
	if lost == 0 {
		interval[0] = 0
	}
	if lost == sent {
		interval[1] = 1
	}
	return interval
}

// tally gathers a Distribution of values that are not negative.
type tally struct {
	count, min, max int64
	sum             float64
	bins            [19][10]int64 // by power of ten and leading digit
}

func (t *tally) add(v int64) { t.addTimes(v, 1) }

func (t *tally) addTimes(v, times int64) {
	if times == 0 {
		return
	}
	if t.count == 0 || v < t.min {
		t.min = v
	}
	t.max = max(t.max, v)
	t.count += times
	t.sum += float64(v) * float64(times)
	power := 0
	for ; v >= 10; v /= 10 {
		power++
	}
	t.bins[power][v] += times
}

// distribution divides each value by unit.
func (t *tally) distribution(unit float64) *Distribution {
	if t.count == 0 {
		return nil
	}
	d := &Distribution{Count: t.count, Min: float64(t.min) / unit, Mean: t.sum / float64(t.count) / unit, Max: float64(t.max) / unit}
	for power, digits := range t.bins {
		width := math.Pow10(power)
		for digit, count := range digits {
			if count > 0 {
				d.Histogram = append(d.Histogram, Bin{float64(digit) * width / unit, float64(digit+1) * width / unit, count})
			}
		}
	}
	return d
}

// delays gathers a Delay by Welford's method. It works from the first value,
// as clocks that are years apart would leave a float no room for the rest.
type delays struct {
	count           int64
	first, min, max time.Duration
	mean, squares   float64
	kept            []time.Duration
}

func (d *delays) add(v time.Duration, keep bool) {
	d.count++
	if d.count == 1 {
		d.first, d.min, d.max = v, v, v
	}
	d.min, d.max = min(d.min, v), max(d.max, v)
	x := float64(v - d.first)
	step := x - d.mean
	d.mean += step / float64(d.count)
	d.squares += step * (x - d.mean)
	if keep {
		d.kept = append(d.kept, v)
	}
}

func (d *delays) summary() *Delay {
	if d.count == 0 {
		return nil
	}
	s := &Delay{
		Count: d.count, Min: seconds(d.min), Max: seconds(d.max),
		Mean:   seconds(d.first + time.Duration(math.Round(d.mean))),
		StdDev: math.Sqrt(d.squares/float64(d.count)) / float64(time.Second),
	}
	if n := len(d.kept); n > 0 {
		slices.Sort(d.kept)
		low, high := d.kept[(n-1)/2], d.kept[n/2]
		s.Median = new(seconds(low + (high-low)/2))
		s.P95 = new(seconds(d.kept[(n*95+99)/100-1]))
		s.P99 = new(seconds(d.kept[(n*99+99)/100-1]))
	}
	return s
}
