package stamp

import (
	"math"
	"time"
)

// Clock is what one end says of its clock (RFC 8762 §4.2.1).
type Clock struct {
	// Synchronised means that it follows UTC from an outside source, within Error.
	Synchronised bool
	Error        time.Duration
}

// unknownClock has the error at which NTP gives a clock up (RFC 5905 §7.2).
var unknownClock = Clock{Error: 16 * time.Second}

const (
	flagSynchronised = 0x8000
	flagPTP          = 0x4000

	ntpToUnix = 2208988800
	// taiToUTC is how far IEEE 1588's clocks have been ahead of UTC since 2017.
	taiToUTC = 37
)

// estimate encodes the error, rounded up, as Multiplier × 2^(Scale-32) seconds.
func (c Clock) estimate() uint16 {
	multiplier, scale := max(math.Ldexp(c.Error.Seconds(), 32), 1), uint16(0)
	for ; multiplier > math.MaxUint8 && scale < 63; scale++ {
		multiplier /= 2
	}
	field := scale<<8 | uint16(math.Ceil(multiplier))
	if c.Synchronised {
		field |= flagSynchronised
	}
	return field
}

func readClock(estimate uint16) Clock {
	const limit = 1 << 30 // seconds; two such errors still add up to a Duration
	seconds := min(math.Ldexp(float64(estimate&0xff), int(estimate>>8&63)-32), limit)
	return Clock{estimate&flagSynchronised != 0, time.Duration(seconds * float64(time.Second))}
}

// putTime writes an NTP timestamp. It rounds up, so that readTime, and others
// who round down, get the same nanosecond back.
func putTime(b []byte, t time.Time) {
	be.PutUint32(b, uint32(t.Unix()+ntpToUnix))
	be.PutUint32(b[4:], uint32((uint64(t.Nanosecond())<<32+1e9-1)/1e9))
}

func readTime(b []byte, estimate uint16) time.Time {
	seconds, fraction := int64(be.Uint32(b)), int64(be.Uint32(b[4:]))
	if estimate&flagPTP != 0 {
		return time.Unix(seconds-taiToUTC, fraction)
	}
	if seconds < 1<<31 {
		seconds += 1 << 32 // not before 1968, but after the wrap of 2036
	}
	return time.Unix(seconds-ntpToUnix, fraction*1e9>>32)
}

func worse(a, b Clock) Clock {
	return Clock{a.Synchronised && b.Synchronised, max(a.Error, b.Error)}
}
