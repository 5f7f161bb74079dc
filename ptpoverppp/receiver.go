package ptpoverppp

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	repliesPerSecond = 100
	// A probe and its request wait this long for each other, unless newer ones
	// need the room.
	holdTime = 30 * time.Second
	maxHeld  = 1024
)

// Receiver is the far end of a path. It tells each [Sender] what its probes
// collected, in at most 100 replies a second, none longer than its request.
type Receiver struct {
	sockets []io.Closer
	readers sync.WaitGroup

	mu    sync.Mutex
	limit *rate.Limiter
	held  map[probeID]*meeting
	order []probeID // of held, oldest first
}

type probeID struct {
	sender netip.Addr
	port   uint16
}

// meeting pairs a probe with the request for it. Either may come first, as
// routers take longer over the probe.
type meeting struct {
	since   time.Time
	probe   *message
	request *request
}

type request struct {
	room  int
	reply func([]byte)
}

// NewReceiver returns a Receiver that answers requests on feedback, a UDP socket
// that it now owns. The caller passes it the probes, with Deliver.
func NewReceiver(feedback net.PacketConn) *Receiver {
	r := newReceiver()
	r.read(feedback, func(b []byte) error {
		n, from, err := feedback.ReadFrom(b)
		if err == nil {
			r.request(addressOf(from), b[:n], func(reply []byte) { _, _ = feedback.WriteTo(reply, from) })
		}
		return err
	})
	return r
}

func newReceiver() *Receiver {
	return &Receiver{limit: rate.NewLimiter(repliesPerSecond, repliesPerSecond), held: map[probeID]*meeting{}}
}

// read takes over a socket, and calls next with a buffer until it fails.
func (r *Receiver) read(socket io.Closer, next func([]byte) error) {
	r.sockets = append(r.sockets, socket)
	r.readers.Go(func() {
		for b := make([]byte, maxPacket); next(b) == nil; {
		}
	})
}

// Close closes the Receiver's sockets, and waits for it to stop.
func (r *Receiver) Close() (err error) {
	for _, s := range r.sockets {
		err = errors.Join(err, s.Close())
	}
	r.readers.Wait()
	return err
}

// Deliver takes an IP packet that has reached this host, and ignores it unless it
// is a well-formed unicast probe. It does not keep the slice.
func (r *Receiver) Deliver(packet []byte) {
	d, err := parseIP(packet)
	if err != nil || !d.answerable() {
		return
	}
	p, err := parsePTP(d)
	if err != nil || p.Echo && !p.Compare { // an echo is for a sender on this host
		return
	}
	probe := &message{kindReply, p.TTL, p.Port, uint16(len(d.payload)), bytes.Clone(d.payload)}
	r.meet(probeID{p.Source, p.Port}, func(m *meeting) { m.probe = probe })
}

// request takes a UDP message. reply is called at most once, now or later.
func (r *Receiver) request(from netip.Addr, b []byte, reply func([]byte)) {
	asked, ok := parseMessage(b, kindRequest)
	if !ok || !unicast(from) {
		return
	}
	r.meet(probeID{from.WithZone(""), asked.port}, func(m *meeting) {
		m.request = &request{len(asked.body), reply}
		if asked.port == helloPort {
			m.probe = &message{kind: kindReply}
		}
	})
}

// meet notes an arrival, and replies if both have now come. The probe stays, in
// case the reply is lost.
func (r *Receiver) meet(id probeID, arrive func(*meeting)) {
	r.mu.Lock()
	m := r.meetingFor(id, time.Now())
	arrive(m)
	probe, request := m.probe, m.request
	if probe != nil {
		m.request = nil
	}
	r.mu.Unlock()

	if probe == nil || request == nil || !r.limit.Allow() {
		return
	}
	reply := *probe
	if len(reply.body) > request.room {
		reply.body = nil
	}
	request.reply(reply.marshal())
}

func (r *Receiver) meetingFor(id probeID, now time.Time) *meeting {
	for len(r.order) > 0 && (len(r.order) == maxHeld && r.held[id] == nil || now.Sub(r.held[r.order[0]].since) > holdTime) {
		delete(r.held, r.order[0])
		r.order = r.order[1:]
	}
	if r.held[id] == nil {
		r.held[id] = &meeting{since: now}
		r.order = append(r.order, id)
	}
	return r.held[id]
}

// addressOf returns the host of a UDP address, or the zero Addr.
func addressOf(a net.Addr) netip.Addr {
	udp, _ := a.(*net.UDPAddr)
	return udp.AddrPort().Addr().Unmap().WithZone("")
}
