package stamp

import (
	"time"

	"pppq/lqm/ippm"
)

// leg gathers the sample of one direction, numbered from 0.
type leg struct {
	size    int
	sent    []time.Duration
	packets []ippm.Packet
	late    []int
	untimed bool // the times give the order, but no delays
}

func (s *Session) newLeg() *leg { return &leg{size: s.Size, sent: s.Sent} }

// expect makes the sample at least n packets long.
func (l *leg) expect(n int) {
	for len(l.sent) < n {
		l.sent = append(l.sent, ippm.NoTime)
	}
}

func (l *leg) arrive(seq int, at time.Duration, late bool) {
	if late {
		l.late = append(l.late, seq)
	} else {
		l.packets = append(l.packets, ippm.Packet{Seq: int64(seq), Sent: l.sent[seq], Received: at, Size: l.size})
	}
}

func (l *leg) analyze(onSingleton func(ippm.Singleton)) ippm.Result {
	arrived := make([]bool, len(l.sent))
	for _, p := range l.packets {
		arrived[p.Seq] = true
	}
	for seq, at := range l.sent {
		if !arrived[seq] {
			l.packets = append(l.packets, ippm.Packet{Seq: int64(seq), Sent: at, Received: ippm.NoTime, Size: l.size})
		}
	}
	config := ippm.Config{OnSingleton: onSingleton}
	if l.untimed && onSingleton != nil {
		config.OnSingleton = func(s ippm.Singleton) {
			s.Delay, s.IPDV = ippm.NoTime, ippm.NoTime
			onSingleton(s)
		}
	}
	// Each number has one time and one fate, so there can be no conflict.
	result, _ := ippm.Analyze(l.packets, config)
	if l.untimed {
		result.Delay, result.IPDV = nil, nil
	}
	for _, seq := range l.late {
		if !arrived[seq] {
			arrived[seq] = true
			result.Late++
		}
	}
	return result
}
