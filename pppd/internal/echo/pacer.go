package echo

import (
	"slices"
	"time"

	"pppq/pppd/internal/instant"
)

const (
	// slack is how much line time may wait below us, to ride out scheduling.
	slack = 30 * time.Millisecond
	// gain paces a little faster than the line is known to be, which is how a
	// faster line is found. Each answer takes the excess back.
	gain = 1.2
	// learnSpan is the shortest time over which the rate is reported.
	learnSpan = 3 * time.Second
)

// pacer keeps the buffers below us nearly empty, so that packets wait in our
// queue, where they can be put in order. It runs a model of those buffers, and
// corrects it by each Echo-Reply. Between replies, or without any, it carries
// on at the model's rate.
type pacer struct {
	fixed   bool    // the rate was given
	rate    float64 // of the model, in octets a second
	empty   time.Time
	wroteAt time.Time

	// idleRTT is recent round trips with nothing of ours ahead of them.
	idleRTT [4]time.Duration
	samples [8]float64
	sampled int
	last    reading // when the last answer would have come, but for the peer's data

	frame        reading // the start of the last frame of data
	burst        reading // the start of the last one that found the line idle
	marked       int64   // what had been written when the last echo was queued
	held, ranDry bool    // since the last answer, data has waited; and has run out

	// Control frames are never held, and alone can outrun a pace that is too low.
	// So data that waits is owed half as many octets as they take.
	waiting bool
	owed    int

	crowded  reading   // when the peer's data began to delay answers, and what had been read
	span     reading   // since when data has always been waiting
	spanRate float64   // the model's, back then
	roseAt   time.Time // when it last rose
	learnt   [3]float64
}

// FixRate paces at the nominal rate, whatever answers say.
func (f *Flight) FixRate() { f.pace.fixed = true }

func (p *pacer) wrote(now time.Time, n int) {
	if p.waiting {
		p.owed += n / 2
	}
	p.empty, p.wroteAt = instant.Later(p.empty, now).Add(timeFor(float64(n), p.rate)), now
}

// WroteData is Wrote for a frame of data.
func (f *Flight) WroteData(now time.Time, n int) {
	if !now.Equal(f.pace.frame.at) { // a batch counts as one
		f.pace.frame = reading{now, int64(f.written)}
	}
	if !f.pace.empty.After(now) {
		f.pace.burst = f.pace.frame
	}
	owed := f.pace.owed
	f.Wrote(now, n)
	f.pace.owed = max(0, owed-n)
}

// RoomAt is when the line will have room for more data. steered says whether
// echoes are being sent and answered; if not, only a given rate can be kept to.
func (f *Flight) RoomAt(steered bool) time.Time {
	p := &f.pace
	if !steered && !p.fixed {
		p.empty = time.Time{}
	}
	if p.owed >= f.frame {
		return time.Time{}
	}
	at := p.empty.Add(-slack)
	// Until the first measurement the port's speed is a guess: send two frames
	// beyond what the round trip holds, and after that one a second.
	guess := float64(2*f.frame) + p.rate*f.minRTT.Seconds()
	if steered && !p.fixed && p.sampled == 0 && p.crowded.at.IsZero() && float64(f.written-f.proven) > guess {
		at = instant.Later(at, p.wroteAt.Add(time.Second))
	}
	return at
}

// Waiting says whether data is waiting for room.
func (f *Flight) Waiting(data bool) {
	if f.pace.waiting = data; !data {
		f.pace.owed = 0
	}
	f.pace.held, f.pace.ranDry = f.pace.held || data, f.pace.ranDry || !data
}

// WantsMark reports whether enough has been written to call for another echo.
func (f *Flight) WantsMark() bool {
	p := &f.pace
	spacing := float64(f.frame) / 2
	if p.sampled > 1 || !p.crowded.at.IsZero() {
		spacing = max(float64(f.frame)*3/2, p.rate*slack.Seconds())
	}
	return !p.fixed && p.frame.count >= p.marked && float64(int64(f.written)-p.marked) >= spacing
}

// Marked notes that an echo has been queued.
func (f *Flight) Marked() { f.pace.marked = int64(f.written) }

// Batch is how many octets are worth one write.
func (f *Flight) Batch() int {
	const lineTime, most = 2 * time.Millisecond, 32 << 10
	return int(min(max(f.pace.rate, f.outRate)*lineTime.Seconds(), most))
}

// PacedFrameTime is how long a full frame takes at the rate that we send at.
func (f *Flight) PacedFrameTime() time.Duration { return timeFor(float64(f.frame), f.pace.rate) }

// Rate is the line's true rate in baud, or zero until data has filled it.
func (f *Flight) Rate() int { return int(10 * slices.Max(f.pace.learnt[:])) }

// steer corrects the model by an answer that was sent as soon as m arrived.
func (f *Flight) steer(now time.Time, m Mark) {
	p := &f.pace
	rtt := now.Sub(m.Sent)
	// The answer may have waited behind whatever the peer sent meanwhile.
	excuse := min(timeFor(float64(max(0, f.read-m.readAtSend)), max(f.inRate, min(p.rate, f.nominal))), rtt)
	if m.alone && excuse == 0 {
		p.idleRTT = [...]time.Duration{rtt, p.idleRTT[0], p.idleRTT[1], p.idleRTT[2]}
	}
	if p.fixed {
		return
	}
	trip := min(max(f.minRTT, slices.Max(p.idleRTT[:])), rtt)
	if excuse > rtt/2 && rtt > trip+slack {
		f.steerBlind(now, rtt-trip)
	} else {
		p.crowded = reading{}
		f.sample(now, m, excuse)
	}
	p.held, p.ranDry = false, false

	// m left the line no later than a round trip ago, and no sooner than its excuse.
	latest := now.Add(timeFor(float64(f.written-m.offset), p.rate) - f.minRTT)
	if earliest := latest.Add(f.minRTT - trip - excuse); p.empty.Before(earliest) {
		p.empty = earliest
	} else if p.empty.After(latest) {
		p.empty = instant.Later(latest, p.wroteAt)
	}
}

// sample measures the rate in three ways, each of which can only err low: between
// two answers, over the frame just ahead of the mark, and over a burst that began
// since the last answer's mark.
func (f *Flight) sample(now time.Time, m Mark, excuse time.Duration) {
	p, offset := &f.pace, int64(m.offset)
	backlogged := p.held && !p.ranDry
	var rate float64
	// A low figure means a slow line only if there was always more to send: in
	// our queue, or below us, where this mark waited together with the last.
	var telling, starved bool
	if gap := now.Sub(p.last.at); !p.last.at.IsZero() && gap > 0 {
		// Answers can bunch, but the line cannot carry more than we sent.
		rate = min(float64(offset-p.last.count)/gap.Seconds(), p.rate)
		telling = backlogged && offset-p.last.count >= int64(f.frame/2) || p.last.at.Sub(m.Sent) > f.minRTT
		// The line kept up with us, and nothing waited for it: we were the limit.
		if starved = backlogged && rate > 0.9*p.rate && now.Sub(m.Sent) < f.minRTT+slack/4; starved {
			rate *= 2
		}
	}
	if over := f.rateSince(m.ahead, now, m); over > 0 {
		rate = max(rate, over)
		telling = telling || m.Sent.Sub(m.ahead.at) < slack && now.Sub(m.ahead.at) > 2*f.minRTT+slack
	}
	if m.burst.count >= p.last.count {
		rate = max(rate, f.rateSince(m.burst, now, m))
	}
	if telling || rate*gain > p.rate {
		p.samples[p.sampled%len(p.samples)] = rate
		p.sampled++
		before := p.rate
		if p.rate = gain * max(slices.Max(p.samples[:]), min(f.nominal, slowestRate)); p.rate > 1.05*before {
			p.roseAt = now
		}
	}
	p.last = reading{now.Add(-excuse), offset}

	elapsed := now.Sub(p.span.at)
	// On a long line, answers tell of an older and slower pace for a round trip.
	stale := f.minRTT > learnSpan/30 && m.Sent.Before(p.roseAt)
	if backlogged && !starved && !stale && !p.span.at.IsZero() {
		if elapsed < learnSpan {
			return
		}
		// Only a line that fell behind our pace has shown its own.
		if carried := float64(offset-p.span.count) / elapsed.Seconds(); carried < 0.92*p.spanRate {
			p.learnt = [...]float64{carried, p.learnt[0], p.learnt[1]}
		}
	}
	p.span, p.spanRate = reading{now, offset}, p.rate
}

// rateSince is the rate at which the line carried all from start to m, which has
// just been answered. It is zero if that is too little to tell.
func (f *Flight) rateSince(start reading, now time.Time, m Mark) float64 {
	octets, took := int64(m.offset)-start.count, now.Sub(start.at)
	if start.at.IsZero() || octets < int64(f.frame/8) || took <= 0 {
		return 0
	}
	return float64(octets) / max(took-f.minRTT, took/4).Seconds()
}

// steerBlind sets the rate while the peer's data fills the way back, so that a
// late answer may be no fault of ours. It takes the line to be as fast out as
// in, and leans a little either side of that.
func (f *Flight) steerBlind(now time.Time, late time.Duration) {
	p := &f.pace
	p.last, p.span = reading{}, reading{}
	if p.crowded.at.IsZero() {
		p.crowded = reading{now, f.read}
		p.rate = max(f.outRate, min(p.rate/gain, max(f.nominal, f.inRate)))
	}
	if elapsed := now.Sub(p.crowded.at); elapsed >= rateWindow {
		rate := max(f.outRate, float64(f.read-p.crowded.count)/elapsed.Seconds())
		if p.rate = rate * 1.05; late > 3*timeFor(float64(f.frame), rate)+slack {
			p.rate = rate * 0.98
		}
	}
}
