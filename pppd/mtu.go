package pppd

import (
	"time"

	"github.com/sirupsen/logrus"

	"pppq/pppd/internal/pathmtu"
	"pppq/pppd/internal/quality"
)

// tcpPenalty is how much more than the frame itself a loss costs TCP, which also
// slows down, and sometimes waits for a timeout.
const tcpPenalty = 1.5

// mtuAdviser acts on what the line shows about the size of packets.
type mtuAdviser struct {
	adaptive bool
	log      *logrus.Logger
	warnedOf int // the size of frame that the log last said cannot pass
}

func (a *mtuAdviser) tick(now time.Time, m *manager) {
	if m.bundle.Repaired {
		return
	}
	best := m.wire.MTU()
	if oversize := m.wire.Pacer.Oversize(); oversize > 0 {
		best = oversize / 2
		if oversize != a.warnedOf {
			a.warnedOf = oversize
			a.log.Warnf("Frames of %d octets overflow a buffer on the line; turn on flow control, lower the port's speed to the line's, or try mtu %d mru %[2]d", oversize, best)
		}
	}
	if !a.adaptive {
		return
	}
	if rate, ok := m.watcher.BitErrorRate(); ok {
		best = quality.BestMTU(tcpPenalty*rate, best)
	}
	if rate, ok := m.bundle.RepeatErrorRate(); ok && !m.wire.HasReports() {
		best = min(best, max(quality.BestMTU(tcpPenalty*rate, best), pathmtu.LeastMTU))
	}
	m.bundle.AdviseMTU(now, best)
}
