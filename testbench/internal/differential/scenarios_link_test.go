//go:build linux

package differential

import "time"

const lan = "ip tuntap add lan mode tap && ip addr add 10.0.0.200/24 dev lan && ip link set lan up"

var fileScenarios = []scenario{
	{name: "nothing but a port", watch: "env"},
	{name: "the first requests", watch: "reports first-lcp", differs: "Reports", ours: facts{"reports": "asked for"}},
	{name: "Debian's options file", args: "noauth", steps: []step{up, look, portSettings, stop},
		files: files{"options": "asyncmap 0\nauth\ncrtscts\nlock\nhide-password\nmodem\nlcp-echo-interval 30\nlcp-echo-failure 4\nnoipx\n"}},
	{name: "the later file wins", args: "call p file /etc/ppp/more", watch: "env", files: files{
		"options": "mtu 1001 unit 1 ipparam site asyncmap 1", "/root/.ppprc": "mtu 1002 unit 2",
		"options.pts.0": "mtu 1003 ipparam port asyncmap 10", "peers/p": "ipparam peer", "more": "asyncmap 100",
	}},
	{name: "quoting", args: "call p", files: files{"peers/p": "ipparam \"a b\"'#c'\\ d\\x41\\101\\s\\\ne # comment\n"}},
	{name: "an unclosed quote", args: "call p", files: files{"peers/p": "ipparam 'a\nmtu 900\n"}, differs: "Slips in files", ours: refusedAtOnce},
	{name: "a byte-order mark", args: "call p", files: files{"peers/p": "\ufeffmtu 1500\n"}, differs: "Slips in files", ours: plainCall},
	{name: "an unknown option", args: "nosuchoption", steps: ends},
	{name: "a missing peers file", args: "call absent", steps: ends},
	{name: "a value out of range", args: "mtu 100", steps: ends},
	{name: "an option that an earlier one forbids", args: "defaultroute", files: files{"options": "nodefaultroute"}, differs: "Forbidding",
		ours: plainCall.with(facts{"routes": "default dev ppp0 scope link ;" + plainCall["routes"]})},
	{name: "negative numbers", args: "holdoff -1 maxfail -1 idle -1 lcp-echo-failure -1 connect-delay -1"},
	{name: "a slash in the link's name", args: "linkname a/b"},
	{name: "odd values", args: "ifname a-very-long-interface lcp-restart 0 mru 0 dryrun", steps: ends},
	{name: "addresses as C reads them", args: "10.0.0.010:10.2", peer: peer{gives: options{}}},
}

const slowArgs = "ppp0 /dev/pts/0 38400 10.0.0.1 10.0.0.2"

var lineScenarios = []scenario{
	{name: "flow control by wire", args: "9600 crtscts modem stop-bits 2", steps: []step{up, portSettings, stop}},
	{name: "no flow control", args: "nocrtscts", setUp: "stty -F " + device + " crtscts", steps: []step{up, portSettings, stop}},
	{name: "flow control as it was", setUp: "stty -F " + device + " crtscts", steps: []step{up, portSettings, stop}},
	{name: "XON and XOFF", args: "xonxoff asyncmap a0000", steps: []step{up, portSettings, stop}},
	{name: "XON and XOFF without a map", args: "xonxoff"},
	{name: "echo stays off", setUp: "stty -F " + device + " echo 2400", steps: []step{up, stop, afterExit(portSettings)}},
	{name: "a pty's own speed", line: onOwnTerms, args: device + " nodetach", setUp: "stty -F " + device + " 115200",
		differs: "`SPEED`", ours: facts{"ip-pre-up": slowArgs, "ip-up": slowArgs, "ip-down": slowArgs}},
	{name: "a lock", args: "lock"},
	{name: "no lock", args: "lock nolock"},
	{name: "a live lock", args: "lock", setUp: "echo $PPID >/run/lock/LCK..pts_0", steps: ends},
	{name: "a live lock that is not asked about", setUp: "echo $PPID >/run/lock/LCK..pts_0", differs: "Locks",
		ours: refusedAtOnce.with(facts{"status": "6"})},
	{name: "a dead lock", args: "lock", setUp: "echo $$ >/run/lock/LCK..pts_0"},
	{name: "a lock that cannot be made", args: "lock", setUp: "rm -r /run/lock", differs: "Locks", ours: plainCall},
	{name: "the parent holds the port", line: onStdin, args: "lock", setUp: "echo $PPID >/run/lock/LCK..pts_0"},
	{name: "another user opens the port", setUp: "chmod 666 " + device, steps: []step{
		up, note("cat", "setpriv --reuid 65534 timeout 30 cat "+device+" 2>&1 || true"), stop, afterExit(note("after", "setpriv --reuid 65534 stty -F "+device+" speed")),
	}},
	{name: "a missing port", line: onOwnTerms, args: "/dev/ttyNone nodetach", steps: ends, differs: "A missing port", ours: facts{"status": "7"}},
	{name: "standard input and output", line: onStdin, args: "notty", differs: "`DEVICE`", ours: plainCall.onLine("stdio").hooks()},
	{name: "a command as the line", line: onOwnTerms, args: "115200 nodetach connect-delay 10 lcp-restart 1 pty cat~" + device + "&exec~cat~>" + device,
		steps:   []step{up, look, peerHangsUp},
		differs: "`DEVICE`", ours: plainCall.onLine("/dev/pts/1").hooks()},
	{name: "a command that ends", line: onOwnTerms, args: "nodetach pty true", steps: ends},
	{name: "a socket as the line", line: onSocket, args: "connect-delay 10 socket 127.0.0.1:2000", setUp: "ip link set lo up",
		differs: "`DEVICE`", ours: plainCall.onLine("127.0.0.1:2000").hooks()},
	{name: "a record", args: "record /run/record", steps: []step{up, stop, afterExit(note("record", "pppdump -p /run/record | grep -cm2 '^sent\\|^rcvd'"))}},
	{name: "the line hangs up", steps: []step{up, unplug}},
	{name: "the scripts in order", watch: "wire=ATZ", args: "connect-delay 10 set WHO=me init echo~init>>" + notes + "order connect echo~ATZ;echo~connect~$WHO>>" +
		notes + "order welcome echo~welcome>>" + notes + "order disconnect echo~disconnect>>" + notes + "order"},
	{name: "init fails", args: "init false", steps: ends},
	{name: "connect fails", args: "connect exit~4", steps: ends},
	{name: "a stale NO CARRIER", args: "connect-delay 10 connect chat~-t~1~ABORT~CARRIER~OK--\\\"\\\"~||~test~$?~!=~4", stale: "\r\nNO CARRIER\r\n"},
	{name: "connect-delay waits for the peer", args: "connect-delay 60000 connect true",
		steps: []step{logged("established"), wait(1500 * time.Millisecond), count("early", "lcp/1"), peerSpeaks, up, stop}},
	{name: "NO CARRIER in a call", steps: []step{up, peerSays("\r\nNO CARRIER\r\n"), mayExit, stop}, differs: "`NO CARRIER`", ours: facts{"status": "16"}},
}

var wantsAll = options{optMRU: "\x03\xe8", optACCM: "\x00\x00\x00\x00", optMagic: "1234", optPFC: "", optACFC: ""}

var lcpScenarios = []scenario{
	{name: "the peer's options", peer: peer{lcp: wantsAll}},
	{name: "mru alone", args: "mru 576"},
	{name: "mtu alone", args: "mtu 576"},
	{name: "mru and mtu", args: "mru 900 mtu 1200", peer: peer{lcp: wantsAll}},
	{name: "a refused mru", args: "mru 576", peer: peer{rejects: options{optMRU: ""}}, differs: "`mru`", ours: facts{"ppp0": "mtu 576 10.0.0.1/32"}},
	{name: "a peer with a large mru", peer: peer{lcp: options{optMRU: "\x07\xd0"}}},
	{name: "a large mru at both ends", args: "mru 2000", peer: peer{lcp: options{optMRU: "\x07\xd0"}}},
	{name: "a large mru and mtu", args: "mru 2000 mtu 1800", peer: peer{lcp: options{optMRU: "\x07\xd0"}}},
	{name: "a large mtu alone", args: "mtu 1800", peer: peer{lcp: options{optMRU: "\x07\xd0"}}},
	{name: "a peer with a tiny mru", peer: peer{lcp: options{optMRU: "\x00\x40"}}, watch: "answers"},
	{name: "no mru", args: "default-mru", watch: "answers", peer: peer{lcp: wantsAll}},
	{name: "no map", args: "default-asyncmap", watch: "answers", peer: peer{lcp: wantsAll}},
	{name: "no compressed fields and no magic", args: "noaccomp nopcomp nomagic", watch: "answers", peer: peer{lcp: wantsAll}},
	{name: "no options at all", args: "-all mtu 1500", peer: peer{lcp: wantsAll}},
	{name: "escapes", args: "escape 11,91", peer: peer{lcp: wantsAll}, watch: `wire=\x01}1}\xb1\xff`, steps: []step{up, datagram("10.0.0.2:7", 8), arrived("7"), stop}},
	{name: "no answer", args: "lcp-restart 1 lcp-max-configure 2", peer: peer{ignores: "lcp"}, watch: "lcp/1", steps: ends,
		differs: "Status 16", ours: facts{"status": "10"}},
	{name: "a long restart timer", args: "lcp-restart 100", peer: peer{ignores: "lcp/1"}, watch: "lcp/1", steps: []step{sent("lcp/1", 1), pastRestart, stop}},
	{name: "passive", args: "passive lcp-restart 1 lcp-max-configure 1", peer: peer{ignores: "lcp"},
		steps: []step{sent("lcp/1", 1), pastRestart, peerListens, peerSpeaks, up, stop}},
	{name: "silent", args: "silent", steps: []step{logged("Connect"), wait(time.Second), count("early", "lcp/1"), peerSpeaks, up, stop}},
	{name: "an unanswered hang-up", args: "lcp-restart 1 lcp-max-terminate 3", peer: peer{ignores: "lcp/5"}, watch: "lcp/5",
		differs: "Status 16", ours: facts{"status": "5"}},
	{name: "a peer that insists", args: "lcp-max-failure 2", peer: peer{lcp: options{optMRU: "\x00\x40"}, stubborn: true}, watch: "lcp/3"},
	{name: "a terminal that echoes for a while", peer: peer{echoes: 14}},
	{name: "a loop", peer: peer{echoes: 1000}, steps: ends},
	{name: "echoes go unanswered", args: "lcp-echo-interval 1 lcp-echo-failure 3 lcp-echo-adaptive", peer: peer{ignores: "lcp/9"}, steps: ends},
	{name: "no echoes are asked for", steps: []step{up, some("echoes", "lcp/9", longEnough), stop}, differs: "Echoes", ours: facts{"echoes": "true"}},
	{name: "echoes are forbidden", args: "lcp-echo-interval 0", steps: []step{up, some("echoes", "lcp/9", 6*time.Second), stop}},
	{name: "the peer hangs up", args: "lcp-restart 1", steps: []step{up, peerHangsUp}},
	{name: "compression", watch: "first-ccp", differs: "Compression", ours: facts{"first-ccp": "26=7800"}},
	{name: "a small window", args: "deflate 10 nodeflatedraft nobsdcomp vj-max-slots 4 novjccomp", watch: "first-ccp"},
	{name: "no Deflate and no VJ", args: "nodeflate nobsdcomp novj", watch: "first-ccp answers", peer: peer{ipcp: options{optAddress: ip("10.0.0.2"), optVJ: "\x00\x2d\x0f\x01"}}},
	{name: "no CCP", args: "noccp", watch: "first-ccp"},
}
