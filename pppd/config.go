package pppd

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd/control"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/quality"
)

// Config describes a link. Start from DefaultConfig.
type Config struct {
	LCP         LCPConfig
	Auth        AuthConfig
	IPCP        IPCPConfig
	IPV6CP      IPV6CPConfig
	Echo        EchoConfig
	Quality     QualityConfig
	Compression CompressionConfig

	// MTU caps the packets that we send, below the peer's MRU. Zero is no cap.
	MTU int
	// LineRate is the line's true rate in baud, where the port's speed is not
	// the bottleneck. Data is then sent at that rate. Zero has it learnt from echoes.
	LineRate int
	// AdaptiveMTU fits TCP's segments, both ways, to the measured error rate.
	AdaptiveMTU bool
	// NoIngressControl passes TCP's windows as they are. Otherwise they are lowered
	// to keep the peer's queue short, and to let VJ compress more of what we send.
	NoIngressControl bool
	// Demand keeps packets in the queue until IP is up, in place of dropping them.
	Demand bool

	// Repair says whether to repeat what the line loses. HalfDuplex has the ends take
	// turns, and implies RepairAsk.
	Repair     RepairMode
	HalfDuplex bool

	// Protocols are carried beside the built-in ones.
	Protocols []Protocol

	// Log gets the link's messages, and each control frame at debug level. Nil
	// discards them.
	Log *logrus.Logger
	// OnRecord is told of each period and event, and OnFrame of each frame. The
	// Link-Manager calls them, as it does Log's writer, so they must return at
	// once and must not call the Link.
	OnRecord func(control.Record)
	OnFrame  func(Frame)
	// OnAuth is told, in the same way, when the peer has proved a name and when
	// that proof lapses. The name is as in Network.PeerName.
	OnAuth func(peerName string, up bool)
}

// LCPConfig is what LCP asks for and accepts.
type LCPConfig struct {
	// MRU is the largest packet that we ask the peer to send.
	MRU int
	// ACCM is the control characters that we ask the peer to escape. Escape is
	// further characters that we escape ourselves.
	ACCM   hdlc.ACCM
	Escape []byte
	// These turn an option off in both directions.
	NoMRU, NoACCM, NoMagic, NoPFC, NoACFC, NoLQR bool
	// LQRPeriod is the longest that we ask the peer to wait between reports.
	// Zero asks it to answer ours.
	LQRPeriod time.Duration
	// Passive waits for the peer once our requests have gone unanswered. Silent
	// sends nothing until the peer has.
	Passive, Silent bool
	Limits          fsm.Limits

	magic uint32 // set by simulations, which must be repeatable
}

// IPCPConfig is what IPCP asks for and accepts.
type IPCPConfig struct {
	// Disabled turns IPv4 off.
	Disabled bool
	// Local is our address, or the zero Addr to learn it from the peer. Remote
	// is the peer's, or the zero Addr to accept its own choice.
	Local, Remote netip.Addr
	// AcceptLocal and AcceptRemote let the peer overrule those addresses.
	AcceptLocal, AcceptRemote bool
	// Fallback is our address if there is no Local, and the peer gives us none.
	Fallback netip.Addr
	// StandIn is taken for the address of a peer that names none, when there is
	// no Remote either. The peer never sees it.
	StandIn netip.Addr
	// NoRemote is pppd's noremoteip: the peer need not agree to Remote, and
	// StandIn is not used.
	NoRemote bool
	// AskDNS asks the peer for name servers. DNS and WINS are the primary and
	// secondary servers to give a peer that asks (RFC 1877).
	AskDNS    bool
	DNS, WINS [2]netip.Addr
	Limits    fsm.Limits
}

// IPV6CPConfig is what IPV6CP asks for and accepts.
type IPV6CPConfig struct {
	// Enabled turns IPv6 on.
	Enabled bool
	// Optional means that IPv6 alone is not worth the call: if IPv4 is on and
	// fails, the link ends.
	Optional bool
	// Local and Remote hold the interface identifiers in their last 64 bits. The
	// zero Addr leaves ours to chance, and the peer's to the peer.
	Local, Remote netip.Addr
	// AcceptLocal and AcceptRemote let the peer overrule those identifiers.
	AcceptLocal, AcceptRemote bool
	// NoSend leaves our identifier out of our requests.
	NoSend bool
	Limits fsm.Limits
}

// CompressionConfig is what to ask for and accept. The zero value is none.
type CompressionConfig struct {
	// VJSlots is the number of TCP connections whose headers are compressed
	// (RFC 1144), up to 256. VJKeepID keeps the connection's number in each.
	VJSlots  int
	VJKeepID bool
	// DeflateReceive and DeflateSend are the largest window for Deflate (RFC 1979)
	// in each direction, from 9 to 15 bits. With both zero, CCP is rejected.
	DeflateReceive, DeflateSend int
}

// EchoConfig governs LCP Echo, which serves both keep-alive and quality.
type EchoConfig struct {
	// Interval is pppd's lcp-echo-interval. If zero, a quiet link still sends one
	// echo each policy period, unless Forbidden.
	Interval time.Duration
	// Failure is pppd's lcp-echo-failure: the link ends after this many
	// Intervals without a reply. Zero means never.
	Failure int
	// Adaptive is pppd's lcp-echo-adaptive: traffic from the peer stands in for
	// a reply, and no echo is sent while it arrives.
	Adaptive bool
	// Forbidden is an explicit "lcp-echo-interval 0".
	Forbidden bool
	// Period is an explicit lqr-period. If set, it is the policy period without
	// LQR, and it permits echoes whatever Forbidden and Adaptive say.
	Period time.Duration
}

// QualityConfig says how a link is judged, and what follows.
type QualityConfig struct {
	// Stay and Recover are the rules of the built-in lqm.KOfN policy. A zero
	// Recover asks for Stay.N successes in a row.
	Stay, Recover lqm.Rule
	// Policy, if set, replaces the built-in one.
	Policy lqm.Policy
	// MaxLoss is the ratio of lost packets above which a period fails.
	MaxLoss float64
	Action  Action
	// ProbeShare is the most of the line that probes take while traffic uses the
	// link, as a ratio. Zero means 0.1. While data is waiting they take at most 0.02.
	ProbeShare float64
	// ProbeSize is the largest Echo-Request. Zero means as large as the link's traffic.
	ProbeSize int
	// Ping, if valid, is a host beyond the peer that must also answer. Any valid
	// one of MorePings may answer in its place. An IPv6 host needs
	// Interface.SetIPv6Source.
	Ping      netip.Addr
	MorePings [7]netip.Addr
	// PingBudget, unless zero, is the most octets that pings and their replies may
	// cost in 30 days.
	PingBudget int64
}

// Action is what happens while quality is bad.
type Action string

// The actions. Routes belong to the caller, who learns of each change
// through Config.OnRecord.
const (
	ActionLog     Action = "log"     // nothing more than the record
	ActionDemote  Action = "demote"  // the caller prefers another route
	ActionSuspend Action = "suspend" // the Link holds IP, and the caller withdraws its routes
	ActionClose   Action = "close"   // the Link closes the network protocols
	ActionHangup  Action = "hangup"  // the Link ends, and the next is judged afresh
)

// DefaultConfig returns pppd's defaults, with LQR asked for every 5 s and judged
// by 3 of 5 periods with at most 10% loss. Compression and IPv6 are off, and the
// peer need not authenticate.
func DefaultConfig() Config {
	limits := fsm.Limits{Restart: 3 * time.Second, MaxTerminate: 2, MaxConfigure: 10, MaxFailure: 10}
	return Config{
		LCP: LCPConfig{MRU: defaultMRU, LQRPeriod: defaultPeriod, Limits: limits},
		Auth: AuthConfig{
			PAP:  AuthLimits{Restart: limits.Restart, MaxRequests: 10, Timeout: 30 * time.Second},
			CHAP: AuthLimits{Restart: limits.Restart, MaxRequests: 10, Timeout: time.Minute},
		},
		IPCP:    IPCPConfig{StandIn: netip.AddrFrom4([4]byte{10, 64, 64, 64}), Limits: limits},
		IPV6CP:  IPV6CPConfig{Limits: limits},
		Quality: QualityConfig{Stay: lqm.Rule{K: 3, N: 5}, MaxLoss: 0.1, Action: ActionLog},
	}
}

const (
	defaultMRU        = 1500
	minMRU, maxMRU    = 128, 16384
	defaultPeriod     = 5 * time.Second
	defaultProbeShare = 0.1
)

func (c *Config) check() error {
	ip := c.IPCP
	limited := func(l fsm.Limits) bool { return l.Restart > 0 && l.MaxConfigure > 0 }
	window := func(bits int) bool { return bits == 0 || ccp.MinWindow <= bits && bits <= ccp.MaxWindow }
	switch z := c.Compression; {
	case z.VJSlots < 0 || z.VJSlots > 256 || !window(z.DeflateReceive) || !window(z.DeflateSend):
		return errors.New("pppd: VJ takes up to 256 slots, and Deflate a window of 9 to 15 bits")
	case c.LCP.MRU < minMRU || c.LCP.MRU > maxMRU:
		return fmt.Errorf("pppd: MRU is %d, want %d to %d", c.LCP.MRU, minMRU, maxMRU)
	case c.MTU != 0 && c.MTU < minMRU:
		return fmt.Errorf("pppd: MTU is %d, want at least %d", c.MTU, minMRU)
	case c.LCP.LQRPeriod < 0 || c.LCP.LQRPeriod/(10*time.Millisecond) >= math.MaxUint32:
		return fmt.Errorf("pppd: an LQR period of %v cannot be negotiated", c.LCP.LQRPeriod)
	case c.Repair < RepairAccept || c.Repair > RepairRefuse || c.Repair == RepairRefuse && c.HalfDuplex:
		return errors.New("pppd: Repair must be one of its three modes, and HalfDuplex cannot do without it")
	case c.LineRate < 0 || c.Echo.Period < 0:
		return errors.New("pppd: the line rate and the echo period cannot be negative")
	case !limited(c.LCP.Limits) || !c.IPCP.Disabled && !limited(c.IPCP.Limits) || c.IPV6CP.Enabled && !limited(c.IPV6CP.Limits):
		return errors.New("pppd: each protocol needs a restart time and a configure limit; start from DefaultConfig")
	case slices.ContainsFunc(slices.Concat([]netip.Addr{ip.Local, ip.Remote, ip.StandIn, ip.Fallback}, ip.DNS[:], ip.WINS[:]), netip.Addr.Is6):
		return errors.New("pppd: IPCP's addresses and name servers must be IPv4")
	case c.IPV6CP.Local.Is4() || c.IPV6CP.Remote.Is4():
		return errors.New("pppd: IPV6CP's identifiers must be in IPv6 form, such as ::1")
	}
	return cmp.Or(c.Quality.check(!c.IPCP.Disabled, c.IPV6CP.Enabled), c.Auth.Check())
}

// check is told which IP versions the link may carry.
func (q QualityConfig) check(ipv4, ipv6 bool) error {
	valid := func(r lqm.Rule) bool { return 1 <= r.K && r.K <= r.N }
	isRatio := func(x float64) bool { return 0 <= x && x <= 1 }
	unreachable := func(host netip.Addr) bool {
		carried := host.Is4() && ipv4 || host.Is6() && ipv6
		return !carried || q.Action == ActionClose
	}
	switch {
	case !valid(q.Stay) || q.Recover != lqm.Rule{} && !valid(q.Recover):
		return errors.New("pppd: a K-of-N rule needs K from 1 to N")
	case !isRatio(q.MaxLoss):
		return fmt.Errorf("pppd: MaxLoss is %v, want a ratio from 0 to 1", q.MaxLoss)
	case !isRatio(q.ProbeShare):
		return fmt.Errorf("pppd: ProbeShare is %v, want a ratio from 0 to 1", q.ProbeShare)
	case q.ProbeSize < 0 || q.PingBudget < 0:
		return errors.New("pppd: ProbeSize and PingBudget cannot be negative")
	case !quality.Action(q.Action).Valid():
		return fmt.Errorf("pppd: unknown action %q", q.Action)
	case slices.ContainsFunc(q.settings().PingHosts, unreachable):
		return errors.New("pppd: each Ping host needs its IP version to be on, and to stay open")
	}
	return nil
}
