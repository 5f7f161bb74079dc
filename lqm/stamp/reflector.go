package stamp

import (
	"container/list"
	"context"
	"net"
	"net/netip"
	"time"
)

const (
	maxSessions = 4096
	// A session that has been quiet for yieldAfter gives way to a new one when
	// there is no room. After forgetAfter, which is TWAMP's REFWAIT (RFC 5357
	// §4.2), it starts afresh.
	yieldAfter  = time.Minute
	forgetAfter = 900 * time.Second

	firstUserPort = 1024
)

// Reflector is a stateful Session-Reflector (RFC 8762 §4.3).
//
// A reply is as long as its packet, or the base packet if that is longer. There
// is none for another reflector's reply, for a packet from a system port other
// than [Port], where services answer whatever they get, or for a new session
// while 4,096 others are active.
type Reflector struct {
	// Key, if not empty, selects the authenticated mode.
	Key []byte
	// OnPacket, if set, is told of each packet that was answered. While it runs,
	// others wait in the socket.
	OnPacket func(Reflection)
	// OnFull, if set, is told of each packet whose session found no room.
	OnFull func(from netip.AddrPort)
}

// Reflection is a packet as a reflector saw it.
type Reflection struct {
	From netip.AddrPort
	SSID uint16
	// Seq is the sender's number, and Number that of the reply.
	Seq, Number uint32
	// Sent is by the sender's clock.
	Sent, Received, Reflected time.Time
	Size                      int
	// Closing marks a packet that follows the sample. Its Seq is the number of
	// packets in the sample.
	Closing bool
	// Drops is how many packets, of any session, the socket has dropped since the
	// previous Reflection. It is nil if the system does not tell.
	Drops *int64
}

// Serve answers packets until ctx ends, and then returns nil. It leaves conn
// open, with its deadline passed.
func (r Reflector) Serve(ctx context.Context, conn net.PacketConn) error {
	s, c := newSocket(conn), newCodec(r.Key)
	defer context.AfterFunc(ctx, s.wake)()
	var (
		sessions  sessionTable
		drops     uint32
		clock     Clock
		clockRead time.Time
	)
	buffer := make([]byte, maxPacket)
	for {
		n, e, err := s.read(buffer)
		switch {
		case ctx.Err() != nil:
			return nil
		case passing(err):
			continue
		case err != nil:
			return err
		}
		probe := buffer[:n]
		seen := Reflection{Received: e.at, Size: n}
		if from, ok := e.from.(*net.UDPAddr); ok {
			if from.Port < firstUserPort && from.Port != Port {
				continue
			}
			seen.From = netip.AddrPortFrom(from.AddrPort().Addr().Unmap(), uint16(from.Port))
		}
		if !c.valid(probe, c.minProbe) || c.isReply(probe, e.at) {
			continue
		}
		seen.SSID, seen.Seq, seen.Sent = c.sessionID(probe), be.Uint32(probe), c.timeAt(probe, c.timestamp)
		state := sessions.find(sessionKey{e.from.String(), e.to, seen.SSID}, e.at)
		if state == nil {
			if r.OnFull != nil {
				r.OnFull(seen.From)
			}
			continue
		}
		seen.Number = state.next
		state.next++

		reply := c.turn(buffer[:max(n, c.base)], seen.Number, e)
		be.PutUint16(reply[c.ssid:], seen.SSID)
		if count := c.closingCount(reply); count != nil {
			if !state.closed {
				state.closed, state.sample = true, seen.Number
			}
			seen.Closing, seen.Seq = true, be.Uint32(count)
			reply[c.base] &^= tlvUnrecognized
			be.PutUint32(count, state.sample)
		}
		if e.at.Sub(clockRead) > time.Second {
			clock, clockRead = localClock(), e.at
		}
		seen.Reflected = time.Now()
		c.seal(reply, seen.Reflected, clock)
		_ = s.answer(reply, e) // to the sender, a reply that cannot leave is lost on the way back

		if r.OnPacket != nil {
			if s.udp != nil {
				seen.Drops, drops = new(int64(e.drops-drops)), e.drops
			}
			r.OnPacket(seen)
		}
	}
}

// turn makes a probe into its reply, all but the seal. What follows the base
// packet stays as it is (§4.3).
func (c codec) turn(packet []byte, number uint32, e envelope) []byte {
	seq, timeAndError := be.Uint32(packet), [10]byte(packet[c.timestamp:])
	clear(packet[:c.base])
	be.PutUint32(packet, number)
	putTime(packet[c.received:], e.at)
	be.PutUint32(packet[c.senderSeq:], seq)
	copy(packet[c.senderTimestamp:], timeAndError[:])
	packet[c.ttl] = e.ttl
	return packet
}

type sessionKey struct {
	from string
	to   netip.Addr
	ssid uint16
}

type sessionState struct {
	key    sessionKey
	heard  time.Time
	next   uint32
	closed bool
	sample uint32 // next, as it was when the first closing packet came
}

// sessionTable holds at most maxSessions, the quietest first.
type sessionTable struct {
	byKey map[sessionKey]*list.Element
	byAge list.List
}

// find returns a session, new if need be, or nil if there is no room for it.
func (t *sessionTable) find(key sessionKey, now time.Time) *sessionState {
	if t.byKey == nil {
		t.byKey = map[sessionKey]*list.Element{}
	}
	element := t.byKey[key]
	if element == nil {
		if len(t.byKey) == maxSessions {
			quietest := t.byAge.Front().Value.(*sessionState)
			if now.Sub(quietest.heard) < yieldAfter {
				return nil
			}
			t.byAge.Remove(t.byAge.Front())
			delete(t.byKey, quietest.key)
		}
		element = t.byAge.PushBack(&sessionState{key: key})
		t.byKey[key] = element
	}
	t.byAge.MoveToBack(element)
	state := element.Value.(*sessionState)
	if now.Sub(state.heard) > forgetAfter {
		*state = sessionState{key: key}
	}
	state.heard = now
	return state
}
