package pppd

import (
	"cmp"
	"io"
	"net/netip"
	"time"

	"github.com/sirupsen/logrus"

	"pppq/hdlc"
	"pppq/lcp"
	"pppq/pppd/internal/auth"
	"pppq/pppd/internal/bundle"
	"pppq/pppd/internal/ccp"
	"pppq/pppd/internal/inflight"
	"pppq/pppd/internal/ipcp"
	"pppq/pppd/internal/ipv6cp"
	"pppq/pppd/internal/quality"
	"pppq/pppd/internal/session"
	"pppq/pppd/internal/vj"
	"pppq/pppd/internal/wire"
)

// This file gives each part of the engine its share of a Config.

// withLog returns c with a logger, if only one that discards.
func (c Config) withLog() Config {
	if c.Log == nil {
		c.Log = logrus.New()
		c.Log.SetOutput(io.Discard)
	}
	return c
}

// baudOf returns the speed that a line claims, or zero.
func baudOf(line io.ReadWriteCloser) int {
	if r, ok := line.(interface{ Rate() int }); ok {
		return r.Rate()
	}
	return 0
}

func (c Config) forWire(lineBaud int) wire.Config {
	w := wire.Config{
		MRU: c.LCP.MRU, MTU: c.MTU, ReportPeriod: c.LCP.LQRPeriod, Escape: c.LCP.Escape, Baud: cmp.Or(c.LineRate, lineBaud), FixedRate: c.LineRate > 0,
		Log: c.Log, ShowPassword: c.Auth.ShowPassword,
	}
	if c.OnFrame != nil {
		w.OnFrame = func(now time.Time, outbound bool, f hdlc.Frame) {
			c.OnFrame(Frame{Time: now, Outbound: outbound, Frame: f})
		}
	}
	return w
}

func (c Config) forSession(iface *Interface, fallback lqrFallback) session.Config {
	l, a := c.LCP, &c.Auth
	timers := func(limits AuthLimits) auth.Config {
		return auth.Config{Restart: limits.Restart, MaxRequests: limits.MaxRequests, Timeout: limits.Timeout, Rechallenge: a.Rechallenge}
	}
	return session.Config{
		LCP: lcp.Config{
			MRU: l.MRU, ACCM: uint32(l.ACCM), Period: l.LQRPeriod, Magic: l.magic, WithholdLQR: fallback.withhold,
			NoMRU: l.NoMRU, NoACCM: l.NoACCM, NoMagic: l.NoMagic, NoPFC: l.NoPFC, NoACFC: l.NoACFC, NoLQR: l.NoLQR,
			Limits: l.Limits, Passive: l.Passive, Silent: l.Silent,
		},
		Auth: session.AuthConfig{
			Credentials: credentials{a}, PeerMustProve: a.Require != 0, BlindPAP: a.Refuse&AuthPAP == 0,
			Name: a.Name, User: a.User, PAP: timers(a.PAP), CHAP: timers(a.CHAP), OnAuth: c.OnAuth, WidenPassword: &iface.widenPassword,
		},
		KeepAlive: c.forKeepAlive(), Log: c.Log,
	}
}

func (c Config) forKeepAlive() session.KeepAlive {
	return session.KeepAlive{Interval: c.Echo.Interval, Failure: c.Echo.Failure, Adaptive: c.Echo.Adaptive}
}

func (c Config) forBundle(iface *Interface, line *inflight.Line) bundle.Config {
	z := c.Compression
	b := bundle.Config{Host: iface.host, Queue: iface.queue, Demand: c.Demand, VJ: vj.Params{Slots: z.VJSlots, OmitID: !z.VJKeepID}, Log: c.Log}
	b.KeepWindows = c.NoIngressControl
	if ip := c.IPCP; !ip.Disabled {
		b.IPv4 = &bundle.IPv4Config{StandIn: ip.StandIn, Limits: ip.Limits, Config: ipcp.Config{
			Local: ip.Local, Remote: ip.Remote, AcceptLocal: ip.AcceptLocal, AcceptRemote: ip.AcceptRemote,
			Fallback: ip.Fallback, NoRemote: ip.NoRemote, AskDNS: ip.AskDNS, DNS: ip.DNS, WINS: ip.WINS,
		}}
	}
	if ip := c.IPV6CP; ip.Enabled {
		b.IPv6 = &bundle.IPv6Config{Optional: ip.Optional, Limits: ip.Limits, Config: ipv6cp.Config{
			Local: ip.Local, Remote: ip.Remote, AcceptLocal: ip.AcceptLocal, AcceptRemote: ip.AcceptRemote, NoSend: ip.NoSend,
		}}
	}
	if z.DeflateReceive > 0 || z.DeflateSend > 0 {
		b.CCP = &ccp.Config{Receive: z.DeflateReceive, Send: z.DeflateSend, MRU: max(c.LCP.MRU, defaultMRU), Limits: c.LCP.Limits}
		b.CCP.RoundTrip = func() time.Duration { return line.MinRTT + line.FrameTime()/4 } // which allows for a little queueing
	}
	for _, p := range c.Protocols {
		b.Plugins = append(b.Plugins, p)
	}
	return b
}

func (c Config) forQuality(lineBaud int, drops func() quality.Drops) quality.Config {
	e := c.Echo
	// An explicit lqr-period permits echoes, whatever pppd's own options say.
	pppdDecides := e.Period == 0
	return quality.Config{
		Settings:     c.Quality.settings(),
		ReportPeriod: c.LCP.LQRPeriod, NoReports: c.LCP.NoLQR, EchoPeriod: cmp.Or(e.Period, defaultPeriod), KeepAlive: e.Interval,
		NoEcho: pppdDecides && e.Forbidden, QuietEcho: pppdDecides && e.Adaptive, KeepAliveOnly: pppdDecides && e.Interval > 0,
		Baud: cmp.Or(c.LineRate, lineBaud), Drops: drops, Log: c.Log, OnRecord: c.OnRecord,
	}
}

func (q QualityConfig) settings() quality.Settings {
	s := quality.Settings{
		Stay: q.Stay, Recover: q.Recover, Policy: q.Policy, MaxLoss: q.MaxLoss, Action: quality.Action(q.Action),
		ProbeShare: cmp.Or(q.ProbeShare, defaultProbeShare), ProbeSize: q.ProbeSize, PingBudget: q.PingBudget,
	}
	for _, host := range append([]netip.Addr{q.Ping}, q.MorePings[:]...) {
		if host.IsValid() {
			s.PingHosts = append(s.PingHosts, host)
		}
	}
	return s
}
