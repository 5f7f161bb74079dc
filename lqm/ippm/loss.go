package ippm

import "time"

// maxListed bounds the list of lost packets where they are inferred from gaps,
// since one wrong number can open a gap of billions.
const maxListed = 1 << 20

// sample takes settled packets in sending order, which is the order of loss
// patterns (RFC 3357) and of delay variation (RFC 3393).
type sample struct {
	Config
	detail bool

	sent, lost, skipped int64
	previous            entry
	delay, ipdv         delays

	lastLoss, periods, run              int64 // lastLoss is a value of sent
	periodLength, interPeriod, distance tally
	packets                             []LostPacket
}

func (s *sample) settle(e *entry) {
	adjacent := s.sent > 0
	switch gap := e.seq - s.previous.seq - 1; {
	case !adjacent:
	case s.Order == ByByte:
		adjacent = e.seq == s.previous.seq+int64(s.previous.size)
	case s.Order == ByMessage && gap > 0:
		adjacent = false
		if s.GapsAreLost {
			s.lose(s.previous.seq+1, gap, NoTime)
		} else {
			s.skipped += gap
		}
	}

	single := Singleton{Seq: wireOrWide(e.seq), Sent: e.sent, Lost: e.fate != received, Delay: NoTime, IPDV: NoTime}
	if single.Lost {
		s.lose(e.seq, 1, e.sent)
	} else {
		s.sent++
		s.endPeriod()
		single.Delay = e.delay
		s.delay.add(e.delay, s.detail)
		if adjacent && s.previous.fate == received {
			single.IPDV = e.delay - s.previous.delay
			s.ipdv.add(single.IPDV, s.detail)
		}
	}
	s.previous = *e
	if s.OnSingleton != nil {
		s.OnSingleton(single)
	}
}

// lose counts n lost packets, numbered from seq.
func (s *sample) lose(seq, n int64, sent time.Duration) {
	var distance int64 // 0 for the first loss (RFC 3357 §5.4.1)
	if s.lost > 0 {
		distance = s.sent + 1 - s.lastLoss
		s.distance.add(distance)
	}
	s.distance.addTimes(1, n-1)
	if s.run == 0 {
		s.periods++
		if s.periods > 1 {
			s.interPeriod.add(distance)
		}
	}
	s.sent, s.lost, s.run = s.sent+n, s.lost+n, s.run+n
	s.lastLoss = s.sent

	for i := int64(0); s.detail && i < n && (n == 1 || len(s.packets) < maxListed); i++ {
		p := LostPacket{Seq: wireOrWide(seq + i), Distance: distance, Period: s.periods}
		if sent != NoTime {
			p.Sent = new(seconds(sent))
		}
		s.packets, distance = append(s.packets, p), 1
	}
}

func (s *sample) endPeriod() {
	if s.run > 0 {
		s.periodLength.add(s.run)
		s.run = 0
	}
}

func (s *sample) report(result *Result) {
	s.endPeriod()
	result.Lost, result.Skipped, result.LostPackets = s.lost, s.skipped, s.packets
	result.LossPattern = &LossPattern{
		Periods:      s.periods,
		PeriodLength: s.periodLength.distribution(1),
		InterPeriod:  s.interPeriod.distribution(1),
		Distance:     s.distance.distribution(1),
	}
	result.Delay, result.IPDV = s.delay.summary(), s.ipdv.summary()
	result.Recount(s.sent, s.lost, 0)
}
