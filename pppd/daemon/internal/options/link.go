package options

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"pppq/hdlc"
	"pppq/lcp/fsm"
	"pppq/lqm"
	"pppq/pppd"
)

var qualityOptions = []*option{
	opt("lqr-period SECONDS", "The longest wait between the peer's reports, or between echoes if it sends none. 0 asks it to answer ours. Default 5.", setPeriod),
	opt("nolqr", "Neither ask for nor accept Link-Quality-Reports.", do(func(o *Options) { o.Link.LCP.NoLQR = true })),
	opt("lqm-policy K/N", "The link stays good while K of the last N periods succeed. Default 3/5.",
		to(rule, func(o *Options) *lqm.Rule { return &o.Link.Quality.Stay })),
	opt("lqm-recover K/N", "A bad link is good again when K of the last N periods succeed. Default N/N.",
		to(rule, func(o *Options) *lqm.Rule { return &o.Link.Quality.Recover })),
	opt("lqm-max-loss PERCENT", "The packet loss above which a period fails. Default 10.",
		to(percent, func(o *Options) *float64 { return &o.Link.Quality.MaxLoss })),
	opt("lqm-probe-share PERCENT", "The most of the line that probes take while traffic uses the link. Default 10, and 2 at most while data is waiting.", setProbeShare),
	opt("lqm-probe-size OCTETS", "The largest Echo-Request. By default it is as large as the link's traffic.",
		to(between(minProbeSize, maxProbeSize), func(o *Options) *int { return &o.Link.Quality.ProbeSize })),
	opt("lqm-action ACTION", "What to do while quality is bad: log (the default), demote, suspend, close or hangup.",
		to(action, func(o *Options) *pppd.Action { return &o.Link.Quality.Action })),
	opt("lqm-ping ADDRESS,...", "Also judge the way to these hosts, IPv4 or IPv6, with small pings. It is good if any answers, or if traffic arrives from beyond.", setPingHosts),
	opt("lqm-ping-budget MB", "The most that those pings may cost in 30 days. The default is no limit.",
		to(megabytes, func(o *Options) *int64 { return &o.Link.Quality.PingBudget })),
	script("lqm-bad-script", LQMBad),
	script("lqm-good-script", LQMGood),
	opt("lqm-log FILE", "Append each period and event as a line of JSON.", toPath(func(o *Options, path string) { o.QualityLog = path })),
	opt("line-rate BITS", "The line's true rate in baud, where the port's speed is not the bottleneck.",
		to(positive, func(o *Options) *int { return &o.Link.LineRate })),
	opt("adaptive-mtu", "Fit TCP's segments to the measured error rate, in both directions.", do(func(o *Options) { o.Link.AdaptiveMTU = true })),
	opt("noingress-control", "Change no TCP window: do not slow the peer's TCP to keep the peer's queue short.", do(func(o *Options) { o.Link.NoIngressControl = true })),
	opt("lcp-echo-interval SECONDS", "Send an LCP echo this often. 0 forbids echoes, unless lqr-period is given.", func(o *Options, value string) (err error) {
		o.Link.Echo.Interval, err = seconds(value)
		o.Link.Echo.Forbidden = o.Link.Echo.Interval == 0
		return err
	}),
	opt("lcp-echo-failure N", "End the link after N intervals without a reply. Default 0: never.",
		to(count, func(o *Options) *int { return &o.Link.Echo.Failure })),
	opt("lcp-echo-adaptive", "Take traffic from the peer as a reply, and send no echo while it arrives.",
		do(func(o *Options) { o.Link.Echo.Adaptive = true })),
}

var lcpOptions = slices.Concat([]*option{
	opt("mru N", "The largest packet that the peer may send, from 128 to 16384. Default 1500.", func(o *Options, value string) (err error) {
		o.Link.LCP.NoMRU = false
		o.Link.LCP.MRU, err = size(value)
		return err
	}),
	opt("default-mru|-mru", "Do not negotiate the MRU: it is 1500 both ways.",
		do(func(o *Options) { o.Link.LCP.NoMRU, o.Link.LCP.MRU = true, 1500 })).against("mru"),
	opt("mtu N", "The largest packet to send, if the peer's MRU and our own allow it.", to(size, func(o *Options) *int { return &o.Link.MTU })),
	opt("asyncmap|-as HEX", "The control characters that the peer must escape, as 32 bits. Maps add up. Default 0.", setAsyncMap).adding(),
	opt("default-asyncmap|-am", "Escape all control characters, both ways.", do(func(o *Options) { o.Link.LCP.NoACCM = true })),
	opt("escape XX,YY", "Further characters to escape when sending, in hexadecimal.", setEscape).adding(),
	opt("noaccomp|-ac", "Do not compress the address and control fields.", do(func(o *Options) { o.Link.LCP.NoACFC = true })),
	opt("nopcomp|-pc", "Do not compress the protocol field.", do(func(o *Options) { o.Link.LCP.NoPFC = true })),
	opt("nomagic|-mn", "Use no Magic-Number, and so notice no looped line.", do(func(o *Options) { o.Link.LCP.NoMagic = true })),
	opt("-all", "Negotiate none of these LCP options, nor LQR.", do(func(o *Options) {
		c := &o.Link.LCP
		c.MRU, c.NoMRU, c.NoACCM, c.NoACFC, c.NoPFC, c.NoMagic, c.NoLQR = 1500, true, true, true, true, true, true
	})),
	opt("passive|-p", "If the peer does not answer, wait for it.", do(func(o *Options) { o.Link.LCP.Passive = true })),
	opt("silent", "Send nothing until the peer has.", do(func(o *Options) { o.Link.LCP.Silent = true })),
}, limits("lcp", func(o *Options) *fsm.Limits { return &o.Link.LCP.Limits }))

// limits makes the four options of RFC 1661 §4.6 for one protocol.
func limits(protocol string, of func(*Options) *fsm.Limits) []*option {
	return []*option{
		opt(protocol+"-restart SECONDS", "The wait before a request is sent again. Default 3.",
			to(interval, func(o *Options) *time.Duration { return &of(o).Restart })),
		opt(protocol+"-max-configure N", "The most Configure-Requests to send unanswered. Default 10.",
			to(attempts, func(o *Options) *int { return &of(o).MaxConfigure })),
		opt(protocol+"-max-failure N", "The most Configure-Naks before an option is given up. Default 10.",
			to(attempts, func(o *Options) *int { return &of(o).MaxFailure })),
		opt(protocol+"-max-terminate N", "The most Terminate-Requests to send unanswered. Default 2.",
			to(attempts, func(o *Options) *int { return &of(o).MaxTerminate })),
	}
}

func setPeriod(o *Options, value string) error {
	period, err := seconds(value)
	if period > 24*time.Hour {
		return errors.New("want at most 86400 seconds")
	}
	// RFC 1333 §2.5 counts in hundredths of a second.
	period = period.Round(10 * time.Millisecond)
	o.Link.LCP.LQRPeriod, o.Link.Echo.Period = period, period
	return err
}

func action(value string) (pppd.Action, error) {
	switch a := pppd.Action(value); a {
	case pppd.ActionLog, pppd.ActionDemote, pppd.ActionSuspend, pppd.ActionClose, pppd.ActionHangup:
		return a, nil
	}
	return "", errors.New("want log, demote, suspend, close or hangup")
}

func setAsyncMap(o *Options, value string) error {
	bits, err := hex(value, 32)
	if err != nil {
		return errors.New("want up to 8 hexadecimal digits, such as a0000")
	}
	o.Link.LCP.ACCM |= hdlc.ACCM(bits)
	o.Link.LCP.NoACCM = false
	return nil
}

func setEscape(o *Options, value string) error {
	for _, item := range strings.FieldsFunc(value, func(r rune) bool { return r == ',' || r == ' ' }) {
		c, err := hex(item, 8)
		if err != nil {
			return errors.New("want hexadecimal characters parted by commas, such as 11,13,ff")
		}
		// Escaped, these would turn into a control character or the flag.
		if c >= 0x20 && c <= 0x3f || c == 0x5e {
			return fmt.Errorf("0x%02x cannot be escaped; leave out 20 to 3f, and 5e", c)
		}
		o.Link.LCP.Escape = append(o.Link.LCP.Escape, byte(c))
	}
	return nil
}

// The smallest Echo-Request is its header and Magic-Number (RFC 1661 §5.8), and the
// largest fills the largest MRU.
const minProbeSize, maxProbeSize = 8, 16384

// setProbeShare takes 0 to mean no more than each period's own echo.
func setProbeShare(o *Options, value string) error {
	share, err := percent(value)
	o.Link.Quality.ProbeShare = max(share, math.SmallestNonzeroFloat32) // as zero means the default
	return err
}
