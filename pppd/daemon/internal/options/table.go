package options

import (
	"slices"
	"strings"
)

// A class says what becomes of an option.
type class int

const (
	supported class = iota
	harmless        // accepted, and said once in the log to have no effect
	refused
)

// secretArg names a value that is never shown.
const secretArg = "SECRET"

// An option is one row of the table.
type option struct {
	name    string
	aliases []string
	arg     string // what its value is called, if it takes one
	class   class
	// doc is the meaning of a supported option, and the reason for any other.
	doc string
	set setter
	// matches is set for the options that are their own value, like a speed.
	matches func(word string) bool
	// rivals is shared by options of which only the last holds.
	rivals string
	adds   bool // each use adds to those before
}

// A section is a heading of the docs, and the options under it.
type section struct {
	title   string
	options []*option
}

var table = []section{
	{"The line", lineOptions},
	{"Dialling and redialling", dialOptions},
	{"Cellular modules", modemOptions},
	{"Link quality", qualityOptions},
	{"Repair", repairOptions},
	{"LCP", lcpOptions},
	{"Authentication", authOptions},
	{"Addresses and routes", networkOptions},
	{"IPv6", ipv6Options},
	{"Filters and limits on traffic", trafficOptions},
	{"Compression", compressionOptions},
	{"Files, hooks and the process", processOptions},
	{"Accepted, with no effect", harmlessOptions},
	{"Refused", refusedOptions},
}

var all, byName = index()

func index() (list []*option, names map[string]*option) {
	names = map[string]*option{}
	for _, s := range table {
		for i := range s.options {
			opt := s.options[i]
			list = append(list, opt)
			if opt.matches == nil {
				for _, name := range append([]string{opt.name}, opt.aliases...) {
					names[name] = opt
				}
			}
		}
	}
	return list, names
}

func find(word string) *option {
	if opt := byName[word]; opt != nil {
		return opt
	}
	for _, opt := range all {
		if opt.matches != nil && opt.matches(word) {
			return opt
		}
	}
	return nil
}

// opt makes a supported option. Its usage is its spellings, parted by |, and
// then the name of its value.
//
// The makers of rows and setters are not inlined: a copy in each row would cost the
// daemon 45 KB.
//
//go:noinline
func opt(usage, doc string, set setter) *option {
	spellings, arg, _ := strings.Cut(usage, " ")
	names := strings.Split(spellings, "|")
	// An option and its "no" form are rivals.
	return &option{name: names[0], aliases: names[1:], arg: arg, doc: doc, set: set, rivals: strings.TrimPrefix(names[0], "no")}
}

//go:noinline
func (o *option) against(rivals string) *option { o.rivals = rivals; return o }

//go:noinline
func (o *option) adding() *option { o.adds = true; return o }

//go:noinline
func (o *option) matching(matches func(string) bool) *option { o.matches = matches; return o }

// each makes options of one class that share a reason.
//
//go:noinline
func each(c class, reason string, usages ...string) []*option {
	var made []*option
	for _, usage := range usages {
		o := opt(usage, reason, nil)
		o.class = c
		made = append(made, o)
	}
	return made
}

var harmlessOptions = slices.Concat(
	each(harmless, "IPX is never offered", "noipx|-ipx"),
	each(harmless, "packets are compressed only with Deflate, under its standard number",
		"bsdcomp NR,NT", "nobsdcomp|-bsdcomp", "nodeflatedraft", "predictor1", "nopredictor1|-predictor1"),
	each(harmless, "encryption is never offered",
		"nomppe|-mppe", "nomppe-40|-mppe-40", "nomppe-128|-mppe-128", "mppe-stateful", "nomppe-stateful", "noecp|-ecp"),
	each(harmless, "multilink is never offered",
		"nomultilink|nomp", "mpshortseq", "nompshortseq", "mrru N", "endpoint ID", "noendpoint", "bundle NAME", "master_detach"),
	each(harmless, "EAP is never offered or accepted",
		"refuse-eap", "eap-interval N", "eap-max-rreq N", "eap-max-sreq N", "eap-restart N", "eap-timeout N",
		"srp-interval N", "srp-pn-secret "+secretArg, "srp-use-pseudonym"),
	each(harmless, "MS-CHAP version 1 is never offered or accepted", "refuse-mschap|-mschap"),
	each(harmless, "a frame whose check sequence holds is accepted with or without its control characters", "receive-all"),
	each(harmless, "the old IP-Addresses option of RFC 1172 is never sent", "ipcp-no-addresses"),
	each(harmless, "on Linux a point-to-point address always has a 32-bit mask", "netmask MASK"),
	each(harmless, "the peer never has to name an interface identifier", "ipv6cp-noremote"),
	each(harmless, "WINS servers are never asked for", "usepeerwins"),
	each(harmless, "the kernel's PPP driver is not used", "kdebug N"),
	each(harmless, "the daemon is never setuid, so no option is privileged", "privgroup GROUP"),
)

var refusedOptions = slices.Concat(
	each(refused, "there is no MPPE, and the link would run unencrypted; use a VPN over it",
		"require-mppe|+mppe", "require-mppe-40|+mppe-40", "require-mppe-128|+mppe-128"),
	each(refused, "there is no EAP; use CHAP or MS-CHAPv2",
		"require-eap", "need-peer-eap", "ca FILE", "capath FOLDER", "cert FILE", "key FILE", "crl FILE", "crl-dir FOLDER", "max-tls-version VERSION",
		"pkcs12 FILE", "tls-verify-method METHOD", "tls-verify-key-usage"),
	each(refused, "there is no MS-CHAP version 1; use require-mschap-v2", "require-mschap|+mschap", "ms-lanman"),
	each(refused, "system accounts and PAM are not consulted; list the peers in pap-secrets", "login", "enable-session"),
	each(refused, "secrets that were hashed with crypt(3) cannot be checked; use CHAP, or plain secrets in a file that only root can read", "papcrypt"),
	each(refused, "the caller's number is not known; authenticate the peer", "allow-number NUMBER"),
	each(refused, "give the name and secret with user and password", "+ua FILE"),
	each(refused, "there is no multilink; run each line as a link of its own", "multilink|mp"),
	each(refused, "only asynchronous serial lines are supported", "sync"),
	each(refused, "use line-rate", "datarate N"),
	each(refused, "there is no callback", "callback NUMBER"),
	each(refused, "IPCP always negotiates addresses; see noremoteip", "ipcp-no-address", "nosendip"),
	each(refused, "there is no IPX, which Linux has dropped too",
		"ipx|+ipx", "ipx-network N", "ipx-node N:M", "ipx-router-name NAME", "ipx-routing N",
		"ipxcp-accept-local", "ipxcp-accept-network", "ipxcp-accept-remote",
		"ipxcp-max-configure N", "ipxcp-max-failure N", "ipxcp-max-terminate N", "ipxcp-restart N"),
	each(refused, noPPPoE,
		"pppoe-service|rp_pppoe_service NAME", "pppoe-ac|rp_pppoe_ac NAME", "pppoe-sess|rp_pppoe_sess ID:MAC",
		"pppoe-verbose|rp_pppoe_verbose N", "pppoe-mac MAC", "pppoe-host-uniq|host-uniq HEX", "pppoe-padi-timeout N", "pppoe-padi-attempts N"),
	[]*option{{name: "nic-INTERFACE", class: refused, doc: noPPPoE, matches: func(word string) bool { return strings.HasPrefix(word, "nic-") }}},
)

const noPPPoE = "there is no PPPoE; keep pppd for this link"
