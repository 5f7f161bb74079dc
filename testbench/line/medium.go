package line

import "time"

// medium is what the two directions share on a radio or a bus. There each
// direction's fate depends on the other, so the events of both are taken in the
// order of their times.
type medium struct {
	wires [2]*wire
	inUse bool          // some setting, past or to come, needs the medium
	at    time.Duration // of the last event
	spoke Direction     // whose radio last had the air
}

func (m *medium) expect(s Settings) { m.inUse = m.inUse || s.isRadio() || s.isBus() }

// advance runs both directions up to now, and returns when the next event is.
func (m *medium) advance(now time.Duration) time.Duration {
	for {
		next := never
		for _, w := range m.wires {
			w.applyChanges(m.at)
			next = min(next, w.sendPieces(m.at))
			if len(w.changes) > 0 && (w.changes[0].At <= now || !w.idle()) {
				next = min(next, w.changes[0].At)
			}
		}
		// The radio that did not speak last has the first claim to the air.
		for _, d := range [...]Direction{1 - m.spoke, m.spoke} {
			next = min(next, m.offerAir(d))
		}
		if next > now && m.at == now {
			return next
		}
		m.at = min(next, now)
	}
}

// offerAir lets one radio send a packet if it can, and returns when to ask again.
func (m *medium) offerAir(d Direction) time.Duration {
	w := m.wires[d]
	if w.radio.buffer.Len() == 0 {
		return never
	}
	free := w.radio.air.after(0)
	start := m.at
	if w.settings.HalfDuplex {
		free = max(free, w.other.radio.air.after(0))
		if m.spoke != d {
			start += w.settings.Turn
		}
	}
	if free > m.at {
		return free
	}
	w.transmit(start)
	m.spoke = d
	return m.at // the port may have been waiting for room
}
