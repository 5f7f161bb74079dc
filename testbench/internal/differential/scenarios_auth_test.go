//go:build linux

package differential

var (
	wantsPAP  = peer{lcp: options{optAuth: pap}}
	wantsCHAP = peer{lcp: options{optAuth: chap}}
	board     = peer{name: "board7", secret: "s3cret", ipcp: options{optAddress: ip("0.0.0.0")}}
)

func (p peer) ignoring(what string) peer { p.ignores = what; return p }

func (p peer) claiming(address string) peer { p.ipcp = options{optAddress: ip(address)}; return p }

var clientScenarios = []scenario{
	{name: "a password for PAP", args: "user fleet password s3cret", peer: wantsPAP},
	{name: "a password for CHAP", args: "user fleet password s3cret", peer: wantsCHAP},
	{name: "a PAP client matches any server", args: "user fleet", peer: wantsPAP, files: files{"pap-secrets": "other provider no\nfleet provider s3cret\n"}},
	{name: "a PAP client's wildcard comes first", args: "user fleet", peer: wantsPAP, files: files{"pap-secrets": "fleet * any\nfleet provider named\n"},
		differs: "PAP secrets", ours: facts{"pap": `"fleet" "any"`}},
	{name: "remotename chooses for PAP", args: "user fleet remotename b", peer: wantsPAP, files: files{"pap-secrets": "fleet a one\nfleet b two\n* b three\n"}},
	{name: "remotename chooses for CHAP", args: "user fleet remotename b", peer: wantsCHAP, files: files{"chap-secrets": "fleet provider one\nfleet b two\n"}},
	{name: "the remote host's name chooses", args: "user fleet :board", peer: wantsPAP, files: files{"pap-secrets": "fleet a one\nfleet board two\n"}},
	{name: "the client counts for more than the server", args: "user fleet", peer: wantsCHAP, files: files{"chap-secrets": "* * one\n* provider two\nfleet * three\nfleet * four\n"}},
	{name: "the user is the name", args: "name station", peer: wantsPAP, files: files{"pap-secrets": "* * s3cret\n"}},
	{name: "the user is the host", args: "name station usehostname domain example.org", peer: wantsPAP, files: files{"pap-secrets": "* * s3cret\n"}},
	{name: "an empty password", args: "call p", peer: wantsCHAP, files: files{"peers/p": `user "" password ""` + "\n"}},
	{name: "a secret that starts with @", args: "user fleet", peer: wantsPAP, files: files{"pap-secrets": "fleet * @dm1n99\n"}},
	{name: "a secret in another file", args: "user fleet", peer: wantsPAP, files: files{"pap-secrets": "fleet * @/etc/ppp/absent\nfleet * @/etc/ppp/token\n", "token": "'two words'\n"}},
	{name: "a password on a descriptor", args: "user fleet plugin passwordfd.so passwordfd 3", peer: wantsPAP, files: files{"/run/descriptor3": "from afar"}},
	{name: "PAP is refused", args: "user fleet password s3cret refuse-pap refuse-eap", watch: "answers", peer: wantsPAP},
	{name: "CHAP is refused", args: "user fleet password s3cret refuse-chap refuse-mschap refuse-mschap-v2 refuse-eap", watch: "answers", peer: wantsCHAP},
	{name: "only a PAP secret", args: "user fleet", watch: "answers", peer: wantsCHAP, files: files{"pap-secrets": "fleet * s3cret\n"}},
	{name: "no secret at all", peer: wantsCHAP},
	{name: "EAP is offered first", args: "user fleet password s3cret refuse-pap", watch: "answers", peer: peer{lcp: options{optAuth: pap}, stubborn: true},
		differs: "EAP", ours: facts{"lcp naks": "3=c22305"}},
	{name: "a wrong PAP password", args: "user fleet password wrong", peer: peer{lcp: wantsPAP.lcp, refusesUs: true}, steps: ends},
	{name: "a wrong CHAP password", args: "user fleet password wrong", peer: peer{lcp: wantsCHAP.lcp, refusesUs: true}, steps: ends},
	{name: "PAP goes unanswered", args: "user fleet password s3cret pap-restart 1 pap-max-authreq 2", peer: wantsPAP.ignoring("pap"), watch: "pap/1", steps: ends},
	{name: "a long PAP timer", args: "user fleet password s3cret pap-restart 100", peer: wantsPAP.ignoring("pap"), watch: "pap/1", steps: []step{sent("pap/1", 1), pastRestart, stop}},
	{name: "no challenge comes", args: "user fleet password s3cret chap-timeout 1", peer: wantsCHAP.ignoring("chap"), steps: ends, since25: true},
	{name: "the password is hidden", args: "user fleet password s3cret debug show-password hide-password", peer: wantsPAP, watch: "log=s3cret log=sent~[PAP"},
	{name: "the password is shown", args: "user fleet password s3cret debug show-password", peer: wantsPAP, watch: "log=s3cret"},
	{name: "other secrets files", args: "user fleet pap-secrets /etc/ppp/p chap-secrets /etc/ppp/c require-chap", since25: true,
		peer: peer{lcp: wantsPAP.lcp, name: "board7", secret: "two"}, files: files{"p": "fleet * one\n", "c": "board7 * two *\n"}},
}

func secret(addresses string) files {
	return files{"chap-secrets": "board7 gateway s3cret " + addresses + "\n", "pap-secrets": "board7 gateway s3cret " + addresses + "\n"}
}

var refusesAuth = peer{rejects: options{optAuth: ""}}

var serverScenarios = []scenario{
	{name: "the peer uses PAP", args: "require-pap", peer: board, files: secret("10.0.0.7"), watch: "env"},
	{name: "the peer uses CHAP", args: "require-chap", peer: board, files: secret("board")},
	{name: "MS-CHAPv2 is asked for", args: "require-mschap-v2 require-chap", peer: board, files: secret("10.0.0.7")},
	{name: "only MS-CHAPv2 will do", args: "require-mschap-v2", peer: refusesAuth, files: secret("10.0.0.7"), watch: "first-lcp", steps: ends},
	{name: "any method will do", args: "auth", peer: board, files: secret("10.0.0.7"), watch: "first-lcp", differs: "EAP", ours: facts{"first-lcp": "2=00000000 3=c22305 5 7 8"}},
	{name: "noauth undoes it", args: "require-chap noauth", files: secret("*")},
	{name: "no secret to check", args: "auth", steps: ends},
	{name: "a wrong secret for PAP", args: "require-pap", peer: peer{name: "board7", secret: "wrong"}, files: secret("*"), steps: ends},
	{name: "a wrong secret for CHAP", args: "require-chap", peer: peer{name: "board7", secret: "wrong"}, files: secret("*"), steps: ends},
	{name: "an empty secret takes any password", args: "require-pap", peer: board, files: files{"pap-secrets": `* * "" 10.0.0.7`}},
	{name: "a hashed secret", args: "require-pap", peer: peer{name: "board7", secret: "s3cret"}, files: files{"pap-secrets": "board7 * $1$saltsalt$RwMqRjSWhXMKbW72DwzGd1 *"},
		differs: "Hashed secrets", ours: failedAuth.with(facts{"auth-up": "", "auth-down": ""})},
	{name: "the server's name", args: "require-chap name central", peer: board, files: files{"chap-secrets": "board7 gateway no *\nboard7 central s3cret 10.0.0.7\n"}},
	{name: "remotename stands for the client", args: "require-chap remotename other", peer: board, files: files{"chap-secrets": "other * s3cret 10.0.0.7\n"}},
	{name: "a domain is stripped", args: "require-chap chapms-strip-domain", peer: peer{name: `CORP\board7`, secret: "s3cret"}, files: secret("*")},
	{name: "the peer refuses", args: "require-pap", peer: refusesAuth, files: secret("*"), steps: ends},
	{name: "a guest by allow-ip", args: "require-pap allow-ip 10.0.0.0/24", peer: refusesAuth, files: secret("*")},
	{name: "a guest by an empty line", args: "require-pap", peer: refusesAuth, files: files{"pap-secrets": `"" * "" 10.0.0.2`}},
	{name: "a guest by a wildcard", args: "require-pap", peer: refusesAuth, files: files{"pap-secrets": `* * "" *`},
		differs: "Guests", ours: failedAuth},
	{name: "an address from a subnet", args: "require-chap", peer: board.claiming("10.0.1.9"), files: secret("!10.0.1.1 10.0.1.0/24")},
	{name: "a forbidden address", args: "noipv6 require-chap", peer: board.claiming("10.0.1.1"), files: secret("!10.0.1.1 10.0.1.0/24"), steps: ends},
	{name: "an address by unit", args: "require-chap unit 4 ifname dialin", peer: board, files: secret("10.0.1.0/24+")},
	{name: "the secret overrules the option", args: "require-chap :10.0.0.9", peer: board, files: secret("10.0.0.7")},
	{name: "the option is within the secret", args: "require-chap :10.0.0.9", peer: board, files: secret("10.0.0.7 10.0.0.9")},
	{name: "one address is not negotiable", args: "require-chap", peer: board.claiming("10.0.0.8"), files: secret("10.0.0.7")},
	{name: "a second address may be claimed", args: "require-chap", peer: board.claiming("10.0.0.8"), files: secret("10.0.0.7 10.0.0.8")},
	{name: "options in a secret", args: "require-chap", peer: board, files: secret("10.0.0.7 -- ipparam vip"), differs: "Options in secrets",
		ours: facts{"ip-pre-up": "ppp0 /dev/pts/0 115200 10.0.0.1 10.0.0.7", "ip-up": "ppp0 /dev/pts/0 115200 10.0.0.1 10.0.0.7", "ip-down": "ppp0 /dev/pts/0 115200 10.0.0.1 10.0.0.7"}},
	{name: "challenges repeat", args: "require-chap chap-interval 1", peer: board, files: secret("10.0.0.7"), steps: []step{up, sent("chap/3", 3), stop}},
	{name: "challenges go unanswered", args: "require-chap chap-restart 1 chap-max-challenge 2", peer: board.ignoring("chap"), files: secret("*"), watch: "chap/1", steps: ends},
	{name: "a long CHAP timer", args: "require-chap chap-restart 100", peer: board.ignoring("chap"), files: secret("*"), watch: "chap/1", steps: []step{sent("chap/1", 1), pastRestart, stop}},
	{name: "no PAP request comes", args: "require-pap pap-timeout 1", peer: board.ignoring("pap"), files: secret("*"), steps: ends},
}
