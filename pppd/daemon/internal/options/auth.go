package options

// Auth is what the options say about authentication.
type Auth struct {
	// Required is nil if neither auth nor noauth was given.
	Required *bool
}

var authOptions = []option{
	opt("auth", "The peer must prove who it is. This is the default on a machine with a default route.",
		do(func(o *Options) { o.Auth.Required = new(true) })),
	opt("noauth", "The peer need not prove who it is.", do(func(o *Options) { o.Auth.Required = new(false) })),
	opt("hide-password", "Keep passwords out of the log. This is the default.", do(func(*Options) {})),
	opt("noipv6|-ipv6", "Carry no IPv6.", do(func(*Options) {})),
}

var pending = each(refused, "this version lacks it",
	"require-pap|+pap", "require-chap|+chap", "require-mschap-v2|+mschap-v2", "refuse-pap|-pap", "refuse-chap|-chap", "refuse-mschap-v2|-mschap-v2",
	"user NAME", "password SECRET", "name NAME", "remotename NAME", "domain NAME", "usehostname", "show-password", "papcrypt", "allow-ip ADDRESS",
	"pap-restart N", "pap-max-authreq N", "pap-timeout N", "chap-restart N", "chap-max-challenge N", "chap-interval N", "chap-timeout N", "chapms-strip-domain",
	"usepeerdns", "ms-dns ADDRESS", "noremoteip", "+ipv6", "ipv6 LOCAL,REMOTE", "ipv6cp-accept-local", "ipv6cp-accept-remote",
	"ipv6cp-use-ipaddr", "ipv6cp-use-persistent", "defaultroute6", "nodefaultroute6",
	"ipv6cp-restart N", "ipv6cp-max-configure N", "ipv6cp-max-failure N", "ipv6cp-max-terminate N")
