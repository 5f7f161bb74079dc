package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"

	"pppq/internal/escape"
	"pppq/internal/netstack"
)

const (
	dnsPort       = 53
	maxMessage    = 512 // RFC 1035 §4.2.1
	maxAnswers    = 8   // these always fit
	answerTTL     = 60  // seconds; the system's resolver does not tell the true one
	maxLookups    = 16
	lookupTimeout = 10 * time.Second
)

// serveNames is the name server at our address. It asks the system's resolver,
// so that the board sees what this machine does, hosts file and VPN included.
func (n *network) serveNames() error {
	conn, err := gonet.DialUDP(n.host.Stack, new(netstack.FullAddress(netip.AddrPortFrom(n.Local, dnsPort))), nil, ipv4.ProtocolNumber)
	if err != nil {
		return fmt.Errorf("start the name server: %w", err)
	}
	context.AfterFunc(n.ctx, func() { _ = conn.Close() })
	n.workers.Go(func() {
		for packet := make([]byte, maxMessage); ; {
			size, board, err := conn.ReadFrom(packet)
			if err != nil {
				return
			}
			var query dnsmessage.Message
			if query.Unpack(packet[:size]) != nil || query.Response || len(query.Questions) != 1 || n.lookups.take() != nil {
				continue
			}
			n.workers.Go(func() {
				defer n.lookups.free()
				if reply, err := n.answer(query).Pack(); err == nil {
					_, _ = conn.WriteTo(reply, board) // the board asks again if it is lost
				}
			})
		}
	})
	return nil
}

// answer gives IPv4 addresses, and no records of any other type.
func (n *network) answer(query dnsmessage.Message) *dnsmessage.Message {
	question := query.Questions[0]
	reply := &dnsmessage.Message{
		Header:    dnsmessage.Header{ID: query.ID, Response: true, RecursionDesired: query.RecursionDesired, RecursionAvailable: true},
		Questions: query.Questions,
	}
	if question.Type != dnsmessage.TypeA {
		return reply
	}
	name := strings.ToLower(strings.TrimSuffix(question.Name.String(), "."))
	addresses, err := n.lookUp(name)
	if err != nil {
		n.complain("Name "+escape.ASCII(name), errors.New(escape.ASCII(err.Error())))
		reply.RCode = dnsmessage.RCodeServerFailure
		if failure, ok := errors.AsType[*net.DNSError](err); ok && failure.IsNotFound || errors.Is(err, errLocalOnly) {
			reply.RCode = dnsmessage.RCodeNameError
		}
	}
	for _, address := range addresses[:min(len(addresses), maxAnswers)] {
		if address.IsLoopback() {
			address = n.Local // which is where the board finds our loopback
		}
		reply.Answers = append(reply.Answers, dnsmessage.Resource{
			Header: dnsmessage.ResourceHeader{Name: question.Name, Class: dnsmessage.ClassINET, TTL: answerTTL},
			Body:   &dnsmessage.AResource{A: address.As4()},
		})
	}
	return reply
}

func (n *network) lookUp(name string) ([]netip.Addr, error) {
	if address, ok := n.config.Hosts[name]; ok {
		return []netip.Addr{address}, nil
	}
	if name == "localhost" {
		return []netip.Addr{loopback}, nil
	}
	if n.config.LocalOnly {
		return nil, errLocalOnly // a query would itself leave the machine
	}
	ctx, cancel := context.WithTimeout(n.ctx, lookupTimeout)
	defer cancel()
	return n.outside.lookUp(ctx, "ip4", name)
}
