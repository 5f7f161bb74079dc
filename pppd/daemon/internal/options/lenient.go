package options

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"pppq/pppd"
	"pppq/serialio"
)

// A LackError is an error about something that pppd has and we do not.
type LackError struct{ error }

func (e LackError) Unwrap() error { return e.error }

func lacking(err error) error {
	if err == nil {
		return nil
	}
	return LackError{err}
}

// BetterLeftToPppd returns what we would only warn of, and pppd would honour. It
// returns nil if pppd could not take these options.
func (o *Options) BetterLeftToPppd() error {
	isOurOwn := func(s setting) bool {
		return strings.HasPrefix(s.name, "lq") || s.name == "nolqr" || s.name == "line-rate" || serialio.IsServer(s.value)
	}
	if o.Shim || o.Pipe != "" || slices.ContainsFunc(o.settings, isOurOwn) {
		return nil
	}
	files := o.SecretsFiles(0, nil)
	for _, method := range []pppd.AuthMethod{pppd.AuthPAP, pppd.AuthCHAP, pppd.AuthMSCHAPv2} {
		if o.Link.Auth.Require&method != 0 {
			files.Secrets(method)
		}
	}
	return cmp.Or(o.unusableFilter, files.Lacks)
}

// offWhenNegative are the options that pppd reads as 0 when they are less.
var offWhenNegative = []string{
	"holdoff", "maxfail", "idle", "maxconnect", "connect-delay", "child-timeout", "lcp-echo-interval", "lcp-echo-failure",
	"chap-interval", "pap-timeout", "chap-timeout",
}

// nearest returns the value to use in place of one that pppd accepts although it
// makes no sense. Any other value is returned as it is.
func (s setting) nearest() string {
	const longestInterface = 15 // IFNAMSIZ, less its NUL
	if s.name == "ifname" {
		return s.value[:min(len(s.value), longestInterface)]
	}
	n, err := strconv.ParseInt(s.value, 0, 32)
	protocol, limit, _ := strings.Cut(s.name, "-")
	isLimit := slices.Contains([]string{"lcp", "ipcp", "ipv6cp", "pap", "chap"}, protocol)
	switch {
	case err != nil:
	case n < 0 && (slices.Contains(offWhenNegative, s.name) || isLimit && strings.HasPrefix(limit, "max-")):
		return "0"
	case n <= 0 && (isLimit && limit == "restart" || s.name == "mo-timeout"):
		return "1"
	case s.name == "mru" && n <= 0:
		return "1500"
	case s.name == "mru" && (n < minSize || n > maxSize):
		return fmt.Sprint(min(max(n, minSize), maxSize))
	case n < -1 && (s.name == "unit" || s.name == "defaultroute-metric" || s.name == "logfd"):
		return "-1"
	}
	return s.value
}
