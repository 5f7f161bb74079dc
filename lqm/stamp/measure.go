package stamp

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"pppq/lqm/ippm"
)

// Basis says how the loss was divided between the directions.
type Basis string

// The bases, best first. With the last two, each packet that had no reply is
// undetermined in both directions.
const (
	BasisRecord       Basis = "record"       // the reflector's record names each packet
	BasisCount        Basis = "count"        // its numbers give the totals
	BasisStateless    Basis = "stateless"    // it only copies our numbers
	BasisInconsistent Basis = "inconsistent" // its numbers began again, or exceed ours
)

// Metrics is the analysis of a Session.
//
// Where the replies leave a direction's loss in doubt, some packets are
// Undetermined. Forward delay and reordering cover only those whose arrival is
// known. Reverse goes by the reflector's numbers, and is not a Poisson sample.
// RoundTrip includes the time spent in the reflector.
type Metrics struct {
	Forward, Reverse, RoundTrip ippm.Result
	Basis                       Basis
	// Synchronised means that both ends say so, and that no delay belies it. The
	// threshold then applies to each direction. Otherwise it applies to the round
	// trip, and a late packet is charged to the direction that was held up more.
	Synchronised bool
	// Offset is how far the reflector's clock is ahead, within OffsetError, which
	// is half of the fastest round trip. Both are ippm.NoTime if not known.
	Offset, OffsetError time.Duration
	// Stepped means that the reflector's clock was set during the stream. Loss and
	// order stand, but one-way delays and the offset are not known.
	Stepped bool
}

// Measure analyses the session. Given the reflector's record, which may hold
// other sessions too, it joins the two. OnForward, which may be nil, sees the
// forward singletons; one that has no known arrival is shown as lost.
func (s *Session) Measure(record []Reflection, onForward func(ippm.Singleton)) (m Metrics, err error) {
	for _, r := range s.Replies {
		if int64(r.Seq) >= int64(len(s.Sent)) {
			return m, fmt.Errorf("stamp: a reply to packet %d, which was not sent", r.Seq)
		}
	}
	reflected := s.reflected()
	if record != nil {
		if reflected, err = s.join(record, reflected); err != nil {
			return m, err
		}
	}
	m.Stepped = s.removeSteps(reflected)
	least, most, possible := s.count(reflected) // replies sent
	switch {
	case record != nil:
		m.Basis = BasisRecord
	case s.Stateless:
		m.Basis = BasisStateless
	case possible && unbroken(reflected):
		m.Basis = BasisCount
	default:
		m.Basis = BasisInconsistent
	}
	if m.Basis != BasisCount {
		slices.SortStableFunc(reflected, func(a, b Reply) int {
			return cmp.Or(cmp.Compare(a.Reflected, b.Reflected), cmp.Compare(a.Number, b.Number))
		})
	}

	j := s.newJudge(reflected, m.Stepped)
	m.Synchronised, m.Offset, m.OffsetError = j.synchronised, j.offset, j.offsetError
	forward, reverse, round := s.newLeg(), &leg{size: s.Size}, s.newLeg()
	if m.Basis == BasisCount {
		reverse.expect(int(least))
	}
	type place struct{ inReflected, inReverse int }
	places := make(map[identity]place, len(reflected))
	var previous time.Duration = math.MinInt64
	for index, r := range reflected {
		at, i := r.Received, index
		if m.Basis == BasisCount {
			// Its numbers give the order of arrival, however coarse its clock.
			at, i = max(at, previous+1), int(r.Number)
		}
		previous = at
		forward.arrive(int(r.Seq), at, j.lateForward(r))
		places[r.identity()] = place{index, i}
		reverse.expect(i + 1)
		reverse.sent[i] = r.Reflected
	}
	for _, r := range s.Replies {
		p := places[r.identity()]
		r.Received, r.Reflected = reflected[p.inReflected].Received, reflected[p.inReflected].Reflected
		reverse.arrive(p.inReverse, r.Returned, j.lateReverse(r))
		round.arrive(int(r.Seq), r.Returned, r.Returned-s.Sent[r.Seq] > s.Threshold)
	}
	forward.untimed, reverse.untimed = m.Stepped, m.Stepped
	m.Forward, m.Reverse, m.RoundTrip = forward.analyze(onForward), reverse.analyze(nil), round.analyze(nil)

	// So far, each packet with no known arrival is lost on the way out.
	silent := m.Forward.Lost - m.Forward.Late
	switch m.Basis {
	case BasisCount:
		surely := least - int64(len(reflected)) // arrived, but the reply was lost
		doubt := most - least
		m.Forward.Recount(m.Forward.Sent, m.Forward.Lost-surely-doubt, doubt)
		m.Reverse.Recount(most, m.Reverse.Lost, doubt)
	case BasisStateless, BasisInconsistent:
		m.Forward.Recount(m.Forward.Sent, m.Forward.Late, silent)
		m.Reverse.Recount(m.Reverse.Sent+silent, m.Reverse.Lost, silent)
	}
	return m, nil
}

// identity tells one reply from all others, and from a copy made on the way out.
type identity struct{ seq, number uint32 }

func (r Reply) identity() identity { return identity{r.Seq, r.Number} }

func byNumber(a, b Reply) int {
	return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Seq, b.Seq))
}

// reflected returns one copy of each reply, by the reflector's numbers.
func (s *Session) reflected() []Reply {
	replies := slices.Clone(s.Replies)
	slices.SortStableFunc(replies, byNumber)
	return slices.CompactFunc(replies, func(a, b Reply) bool { return a.identity() == b.identity() })
}

// unbroken reports whether the reflector's numbers can be one count.
func unbroken(replies []Reply) bool {
	for i := 1; i < len(replies); i++ {
		a, b := replies[i-1], replies[i]
		if a.Number == b.Number || b.Reflected < a.Reflected && b.Seq < a.Seq {
			return false
		}
	}
	return true
}

// count returns the least and the most replies that the reflector can have sent
// to the sample (RFC 8762 §4), and whether so many can have reached it.
func (s *Session) count(reflected []Reply) (least, most int64, ok bool) {
	answered, tail := make([]bool, len(s.Sent)), int64(len(s.Sent))
	limit := int64(len(s.Sent)) // each packet, and each copy that we know of
	for _, r := range reflected {
		if answered[r.Seq] {
			limit++
		}
		answered[r.Seq] = true
		least, tail = int64(r.Number)+1, min(tail, int64(len(s.Sent))-1-int64(r.Seq))
	}
	most = least + tail
	if s.Reached != nil {
		least, most = max(least, s.Reached[0]), s.Reached[1]
	}
	most = min(most, limit)
	return least, most, least <= most
}

// join returns each reply that the reflector sent, whether or not it came, by its numbers.
func (s *Session) join(record []Reflection, returned []Reply) ([]Reply, error) {
	back := make(map[identity]time.Duration, len(returned))
	for _, r := range returned {
		back[r.identity()] = r.Returned
	}
	var replies []Reply
	for _, r := range record {
		// Addresses may have been translated, and times rounded by a spreadsheet.
		if r.Closing || r.SSID != s.SSID || int64(r.Seq) >= int64(len(s.Sent)) ||
			(r.Sent.Sub(s.Start)-s.Sent[r.Seq]).Abs() > time.Second {
			continue
		}
		reply := Reply{r.Seq, r.Number, r.Received.Sub(s.Start), r.Reflected.Sub(s.Start), ippm.NoTime}
		if at, ok := back[reply.identity()]; ok {
			reply.Returned = at
			delete(back, reply.identity())
		}
		replies = append(replies, reply)
	}
	if len(back) > 0 {
		return nil, fmt.Errorf("the reflector's record lacks %d of the %d packets that it answered in session %d", len(back), len(returned), s.SSID)
	}
	slices.SortStableFunc(replies, byNumber)
	return replies, nil
}
