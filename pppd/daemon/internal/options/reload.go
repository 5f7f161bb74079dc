package options

import (
	"maps"
	"slices"
	"strings"

	"pppq/pppd"
)

// When says how soon a running daemon can take up a changed option.
type When int

// The times. An option that is not listed below needs a restart.
const (
	AtOnce When = iota
	NextCall
	Restart
)

// nextCallOptions are those whose values TakeForNextCall copies, beside the
// options of LCP and of compression, and the hooks' paths.
var nextCallOptions = []string{
	"SPEED", "init", "connect", "welcome", "disconnect", "connect-delay", "persist", "nopersist", "holdoff", "maxfail", "idle", "maxconnect",
	"apn", "modem-reset-after", "lqr-period", "nolqr", "line-rate", "lcp-echo-interval", "lcp-echo-failure", "lcp-echo-adaptive",
	"user", "password", "usepeerdns", "ms-dns", "ms-wins", "ipcp-restart", "ipcp-max-configure", "ipcp-max-failure", "ipcp-max-terminate",
	"route", "ipparam", "set", "unset",
}

func (o *option) when() When {
	named := func(other *option) bool { return other.name == o.name }
	switch {
	case strings.HasSuffix(o.name, "-script") || slices.Contains(nextCallOptions, o.name):
		return NextCall
	case strings.HasPrefix(o.name, "lqm-") || o.name == "debug" || o.name == "logfile":
		return AtOnce
	case slices.ContainsFunc(lcpOptions, named) || slices.ContainsFunc(compressionOptions, named):
		return NextCall
	}
	return Restart
}

// values returns what each option in effect was given.
func (o *Options) values() map[*option][]string {
	found, seen := map[*option][]string{}, map[string]bool{}
	for _, s := range slices.Backward(o.settings) {
		isInclusion := s.name == "call" || s.name == "file"
		if s.class == supported && !isInclusion && (s.adds || !seen[s.rivals]) {
			found[s.option] = append(found[s.option], s.value)
		}
		seen[s.rivals] = true
	}
	return found
}

// Changes names the options that differ in next, and can be taken up at that time.
func (o *Options) Changes(next *Options, when When) []string {
	was, is := o.values(), next.values()
	names := []string{}
	for _, opt := range all {
		at := opt.when()
		// These make or unmake a part of the daemon.
		if opt.name == "apn" && (o.Modem.APN == nil) != (next.Modem.APN == nil) || opt.name == "logfile" && next.LogFile == "" {
			at = Restart
		}
		if at == when && !slices.Equal(was[opt], is[opt]) {
			names = append(names, opt.name)
		}
	}
	return names
}

// TakeForNextCall copies the values of the options that wait for the next call,
// also into link, the daemon's own copy of o.Link.
func (o *Options) TakeForNextCall(next *Options, link *pppd.Config) {
	o.Line.Port.Speed, o.Line.ConnectDelay = next.Line.Port.Speed, next.Line.ConnectDelay
	o.Line.Init, o.Line.Connect, o.Line.Welcome, o.Line.Disconnect = next.Line.Init, next.Line.Connect, next.Line.Welcome, next.Line.Disconnect
	o.Persist, o.Holdoff, o.MaxFail, o.Idle, o.MaxConnect = next.Persist, next.Holdoff, next.MaxFail, next.Idle, next.MaxConnect
	o.Modem.APN, o.Modem.ResetAfter = next.Modem.APN, next.Modem.ResetAfter
	o.Routes, o.IPParam, o.Env, o.Scripts = next.Routes, next.IPParam, maps.Clone(next.Env), maps.Clone(next.Scripts)
	from := &next.Link
	for _, to := range []*pppd.Config{&o.Link, link} {
		to.LCP, to.Echo, to.Compression, to.MTU, to.LineRate = from.LCP, from.Echo, from.Compression, from.MTU, from.LineRate
		to.IPCP.AskDNS, to.IPCP.DNS, to.IPCP.WINS, to.IPCP.Limits = from.IPCP.AskDNS, from.IPCP.DNS, from.IPCP.WINS, from.IPCP.Limits
		to.IPV6CP.Enabled = to.IPV6CP.Enabled && from.IPV6CP.Enabled // a small MTU turns it off
		to.Auth.User = from.Auth.User
		if o.Auth.PasswordFD < 0 { // which can be read only once
			to.Auth.Password = from.Auth.Password
		}
	}
}
