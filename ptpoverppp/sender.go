package ptpoverppp

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// ErrNoReceiver means that the host refused the request for feedback, or that
// nothing at all came back.
var ErrNoReceiver = errors.New("no PTP receiver answers")

// Sender probes the path to one [Receiver]. Set its fields before use. Only Close
// may be called while another method runs.
type Sender struct {
	// Local, if set, describes this host's own link towards the receiver. No router
	// reports that link unless the first one speaks PTP.
	Local func() Interface
	// Interval is the time over which traffic is averaged. If it is 0, the time is
	// that of 40 full packets at the bottleneck, but from 1 to 10 seconds.
	Interval time.Duration
	// Timeout is how long each probe is retried; 0 means 20 seconds.
	Timeout time.Duration

	source, destination netip.Addr
	packets             io.ReadWriteCloser
	feedback            net.Conn
	readers             sync.WaitGroup
	arrivals            chan arrival
	closed              chan struct{}
	closing             sync.Once

	port      uint16        // of the latest probe
	datasets  int           // in the latest probe that routers added to
	roundTrip time.Duration // the least seen
	cost      Cost
}

// Cost is what an answer took: the IP packets that this host sent and received
// for it, and the time.
type Cost struct {
	Packets int     `json:"packets"`
	Octets  int     `json:"octets"`
	Seconds float64 `json:"seconds"`
}

// arrival is an echo, a reply, or an error from the feedback socket.
type arrival struct {
	echo  *Packet
	reply *message
	err   error
	size  int
}

// NewSender returns a Sender that owns two connections. packets carries one whole
// IP packet in each call: probes out, and routers' echoes in. feedback is a UDP
// socket connected to the receiver; its addresses are those of the probes.
func NewSender(packets io.ReadWriteCloser, feedback net.Conn) *Sender {
	s := &Sender{
		source:      addressOf(feedback.LocalAddr()),
		destination: addressOf(feedback.RemoteAddr()),
		packets:     packets,
		feedback:    feedback,
		arrivals:    make(chan arrival, 64),
		closed:      make(chan struct{}),
		port:        uint16(rand.Uint32()),
		datasets:    firstGuess,
	}
	s.readers.Go(s.readEchoes)
	s.readers.Go(s.readReplies)
	return s
}

// Close closes both connections, and ends a call in progress.
func (s *Sender) Close() (err error) {
	s.closing.Do(func() {
		close(s.closed)
		err = errors.Join(s.packets.Close(), s.feedback.Close())
	})
	s.readers.Wait()
	return err
}

func (s *Sender) readEchoes() {
	for b := make([]byte, maxPacket); ; {
		n, err := s.packets.Read(b)
		if err != nil {
			return
		}
		var p Packet
		if p.UnmarshalBinary(b[:n]) == nil && p.Echo && !p.Compare && p.Destination == s.source {
			s.post(arrival{echo: &p, size: n})
		}
	}
}

func (s *Sender) readReplies() {
	for b := make([]byte, maxPacket); ; {
		n, err := s.feedback.Read(b)
		if err != nil {
			s.post(arrival{err: err})
			if _, fromICMP := errors.AsType[syscall.Errno](err); !fromICMP {
				return
			}
		} else if reply, ok := parseMessage(bytes.Clone(b[:n]), kindReply); ok {
			s.post(arrival{reply: &reply, size: s.udpSize(n)})
		}
	}
}

// post drops what nobody is waiting for.
func (s *Sender) post(a arrival) {
	select {
	case s.arrivals <- a:
	default:
	}
}

func (s *Sender) udpSize(payload int) int {
	const udpHeader = 8
	if s.source.Is6() {
		return ipv6Header + udpHeader + payload
	}
	return ipv4Header + udpHeader + payload
}

func (s *Sender) charge(size int) {
	s.cost.Packets++
	s.cost.Octets += size
}

// spent returns the cost of the work that began at start, and clears the account.
func (s *Sender) spent(start time.Time) Cost {
	cost := s.cost
	cost.Seconds = float64(time.Since(start).Milliseconds()) / 1000
	s.cost = Cost{}
	return cost
}

func (s *Sender) local() Interface {
	if s.Local == nil {
		return Interface{}
	}
	return s.Local()
}
