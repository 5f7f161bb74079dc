package ipcp

import (
	"net/netip"
	"slices"

	"pppq/lcp/fsm"
)

// The options of RFC 1877 §1.
const (
	optDNS1 = 129 + iota
	optNBNS1
	optDNS2
	optNBNS2
)

// placeholderPatience is how many Naks with placeholders we sit out, which takes
// about ten seconds. It leaves half of what the automaton allows.
const placeholderPatience = 30

// IsPlaceholder reports whether a is a name server that cellular modems give
// until the network has told them the real ones.
func IsPlaceholder(a netip.Addr) bool {
	return a == netip.AddrFrom4([4]byte{10, 11, 12, 13}) || a == netip.AddrFrom4([4]byte{10, 11, 12, 14})
}

// servers is the name servers in our own request.
type servers struct {
	slots        [optNBNS2 - optDNS1 + 1]server
	placeholders int // Naks that held any
}

type server struct {
	asking, rejected bool
	addr             netip.Addr
}

func newServers(askDNS bool) (s servers) {
	s.slot(optDNS1).asking, s.slot(optDNS2).asking = askDNS, askDNS
	return s
}

// slot returns nil for an option that names no server.
func (s *servers) slot(t uint8) *server {
	if t < optDNS1 || t > optNBNS2 {
		return nil
	}
	return &s.slots[t-optDNS1]
}

func (s *servers) request() (opts []fsm.Option) {
	for i, slot := range s.slots {
		if slot.asking {
			opts = append(opts, addressOption(optDNS1+uint8(i), slot.addr))
		}
	}
	return opts
}

// nak also takes up servers that we never asked for, as some modems Nak until
// we do (RFC 1661 §5.3).
func (s *servers) nak(hints []fsm.Option, haveAddress bool) {
	if slices.ContainsFunc(hints, func(o fsm.Option) bool { return o.Type != optAddress && IsPlaceholder(address(o)) }) {
		s.placeholders++
	}
	for _, opt := range hints {
		slot, offer := s.slot(opt.Type), address(opt)
		switch {
		case slot == nil || slot.rejected:
		case !offer.IsValid():
			// It has none; but until we have an address it may still be registering.
			slot.asking = slot.asking && !haveAddress
		case IsPlaceholder(offer) && slot.asking && !slot.addr.IsValid() && isDNS(opt.Type) && s.placeholders < placeholderPatience:
			// To repeat it would invite an Ack.
		default:
			slot.asking, slot.addr = true, offer
		}
	}
}

func isDNS(t uint8) bool { return t == optDNS1 || t == optDNS2 }

func (s *servers) reject(t uint8) {
	if slot := s.slot(t); slot != nil {
		*slot = server{rejected: true}
	}
}

// DNS returns the name servers that the peer gave, primary first, once IPCP is open.
func (o *Options) DNS() (list []netip.Addr) {
	for _, t := range []uint8{optDNS1, optDNS2} {
		if slot := o.servers.slot(t); slot.asking && slot.addr.IsValid() {
			list = append(list, slot.addr)
		}
	}
	return list
}

// judgeServer returns our server for one of the peer's options, if we have
// one, and whether the option already holds it.
func (c *Config) judgeServer(opt fsm.Option) (ours netip.Addr, ok bool) {
	if len(opt.Data) != 4 {
		return ours, false
	}
	ours = map[uint8]netip.Addr{optDNS1: c.DNS[0], optDNS2: c.DNS[1], optNBNS1: c.WINS[0], optNBNS2: c.WINS[1]}[opt.Type]
	return ours, ours == netip.AddrFrom4([4]byte(opt.Data))
}
