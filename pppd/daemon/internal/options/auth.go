package options

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"time"

	"pppq/pppd"
	"pppq/pppd/daemon/internal/secrets"
)

// AnyMethod is every method of authentication that we have.
const AnyMethod = pppd.AuthPAP | pppd.AuthCHAP | pppd.AuthMSCHAPv2

// Auth is what the options say about authentication, beside Link.Auth.
type Auth struct {
	// Chosen is false if neither auth nor noauth was given.
	Chosen bool
	// Guests are the words of allow-ip, whose meaning may depend on the unit.
	Guests []string
	// PAPSecrets and CHAPSecrets are empty for the usual files.
	PAPSecrets, CHAPSecrets string
	// PasswordFD is the descriptor that gives our secret, or negative.
	PasswordFD int
	// RemoteNumber is the peer's telephone number or address, for hooks.
	RemoteNumber string

	required    bool
	user        *string
	domain      string
	useHostname bool
	remoteHost  string // the remote address, if it was given by name
}

var authOptions = slices.Concat([]*option{
	opt("auth", "The peer must prove who it is. This is the default for a user other than root, on a machine with a default route.",
		do(func(o *Options) { o.Auth.Chosen, o.Auth.required = true, true })),
	opt("noauth", "The peer need not prove who it is.",
		do(func(o *Options) { o.Auth.Chosen, o.Auth.required, o.Link.Auth.Require = true, false, 0 })),
},
	method("pap", "PAP", pppd.AuthPAP),
	method("chap", "CHAP with MD5", pppd.AuthCHAP),
	method("mschap-v2", "MS-CHAPv2", pppd.AuthMSCHAPv2),
	[]*option{
		opt("user NAME", "The name that we prove to the peer. The default is our name as a server.",
			to(credential, func(o *Options) **string { return &o.Auth.user })),
		opt("password "+secretArg, "The secret that we prove it with, in place of the secrets files.",
			to(credential, func(o *Options) **string { return &o.Link.Auth.Password })),
		opt("passwordfd N", "Read that secret from descriptor N, up to its end.", to(between(-1, maxDescriptor), func(o *Options) *int { return &o.Auth.PasswordFD })),
		opt("plugin FILE", "Only passwordfd.so, which is built in. Any other is refused.", nil).adding(),
		opt("pap-secrets FILE", "Read FILE in place of "+DefaultEtc+"/pap-secrets.", toPath(func(o *Options, path string) { o.Auth.PAPSecrets = path })),
		opt("chap-secrets FILE", "Read FILE in place of "+DefaultEtc+"/chap-secrets.", toPath(func(o *Options, path string) { o.Auth.CHAPSecrets = path })),
		opt("remotenumber NUMBER", "The peer's telephone number or address, for hooks.", to(text, func(o *Options) *string { return &o.Auth.RemoteNumber })),
		opt("name NAME", "Our name as a server. The default is the host's.", to(text, func(o *Options) *string { return &o.Link.Auth.Name })),
		opt("domain NAME", "Add this domain to the host's name.", to(text, func(o *Options) *string { return &o.Auth.domain })),
		opt("usehostname", "Use the host's name, whatever name says.", do(func(o *Options) { o.Auth.useHostname = true })),
		opt("remotename NAME", "The peer's name, for choosing a secret.", to(text, func(o *Options) *string { return &o.Link.Auth.RemoteName })),
		opt("allow-ip ADDRESS", "Let a peer use this address or subnet without proving who it is.", allowAddress).adding(),
		opt("chapms-strip-domain", "Take a Windows domain off the front of a CHAP client's name.", do(func(o *Options) { o.Link.Auth.StripDomain = true })),
		opt("show-password", "Put passwords in the debug log.", do(func(o *Options) { o.Link.Auth.ShowPassword = true })),
		opt("hide-password", "Keep passwords out of the log. This is the default.",
			do(func(o *Options) { o.Link.Auth.ShowPassword = false })).against("show-password"),
		opt("chap-interval SECONDS", "Challenge the peer again this often.", to(seconds, func(o *Options) *time.Duration { return &o.Link.Auth.Rechallenge })),
	},
	authLimits("pap", "authreq", 30, func(o *Options) *pppd.AuthLimits { return &o.Link.Auth.PAP }),
	authLimits("chap", "challenge", 60, func(o *Options) *pppd.AuthLimits { return &o.Link.Auth.CHAP }),
)

func method(word, name string, m pppd.AuthMethod) []*option {
	return []*option{
		opt("require-"+word+"|+"+word, "The peer must prove who it is, and may use "+name+".", do(func(o *Options) {
			o.Auth.Chosen, o.Auth.required = true, true
			o.Link.Auth.Require |= m
		})),
		opt("refuse-"+word+"|-"+word, "Do not prove who we are with "+name+".", do(func(o *Options) { o.Link.Auth.Refuse |= m })),
	}
}

func authLimits(protocol, request string, timeout int, of func(*Options) *pppd.AuthLimits) []*option {
	return []*option{
		opt(protocol+"-restart SECONDS", "The wait before a packet is sent again. Default 3.",
			to(interval, func(o *Options) *time.Duration { return &of(o).Restart })),
		opt(protocol+"-max-"+request+" N", "The most packets to send unanswered. Default 10.",
			to(attempts, func(o *Options) *int { return &of(o).MaxRequests })),
		opt(protocol+"-timeout SECONDS", fmt.Sprintf("How long the peer may take over its part; 0 is for ever. Default %d.", timeout),
			to(seconds, func(o *Options) *time.Duration { return &of(o).Timeout })),
	}
}

// credential may be empty, which is not the same as not given.
func credential(value string) (*string, error) {
	const longest = 255 // RFC 1334 §2.2.1
	if len(value) > longest {
		return nil, fmt.Errorf("want at most %d bytes", longest)
	}
	return &value, nil
}

func allowAddress(o *Options, word string) error {
	o.Auth.Guests = append(o.Auth.Guests, word)
	_, err := secrets.ParseRule(word, 0)
	return err
}

// SecretsFiles returns the reader of the secrets files for a unit.
func (o *Options) SecretsFiles(unit int, warn func(string)) *secrets.Files {
	return &secrets.Files{Dir: o.Etc, PAP: o.Auth.PAPSecrets, CHAP: o.Auth.CHAPSecrets, Path: o.Path, Unit: unit, Warn: warn}
}

func (o *Options) settleAuth() {
	a := &o.Link.Auth
	if o.Auth.required && a.Require == 0 {
		a.Require = AnyMethod
	}
	if a.Name == "" || o.Auth.useHostname {
		a.Name, _ = os.Hostname()
		if o.Auth.domain != "" {
			a.Name += "." + o.Auth.domain
		}
	}
	a.User = *cmp.Or(o.Auth.user, &a.Name)
	a.RemoteName = cmp.Or(a.RemoteName, o.Auth.remoteHost)
}
