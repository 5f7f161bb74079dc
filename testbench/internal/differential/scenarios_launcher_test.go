//go:build linux

package differential

import (
	"strings"
	"time"

	"pppq/hdlc"
)

// knocks sends LCP to a getty until a daemon has taken the port.
func knocks(r *run) error {
	return r.until("a daemon", func() (answered bool) {
		r.session.locked(func() {
			answered = r.session.counts["lcp/1"] > 0
			if !answered && r.session.line != nil {
				r.session.send(hdlc.LCP, configureRequest, 0, nil)
			}
		})
		time.Sleep(time.Second)
		return answered
	})
}

// fromManual returns the example of docs/dial-in.md whose first line names a file.
func fromManual(path string) string {
	_, text, _ := strings.Cut(read(docs+"dial-in.md"), "# "+path+"\n")
	text, _, _ = strings.Cut(text, "```")
	return text
}

const l2tpGlobal = "[global]\nforce userspace = yes\nlisten-addr = "

// These programs start the daemon themselves.
var launcherScenarios = []scenario{
	{
		name: "wvdial", line: viaLauncher, args: "exec wvdial --config /etc/ppp/wvdial.conf",
		peer: peer{modem: true, lcp: options{optAuth: pap}},
		files: files{
			"wvdial.conf": "[Dialer Defaults]\nModem = " + device + "\nBaud = 115200\nPhone = *99#\nUsername = fleet\nPassword = s3cret\n" +
				"Stupid Mode = on\nCarrier Check = off\nAuto Reconnect = off\nCheck DNS = off\nAuto DNS = on\n",
			"peers/wvdial": "noauth\nname wvdial\nusepeerdns\n", "options": "lock\nauth\nlcp-restart 1\n",
		},
		steps: []step{up, look, peerHangsUp},
	},
	{
		name: "mgetty", line: viaLauncher, args: "exec setsid --wait mgetty -r -s 38400 pts/0",
		setUp: "mount -t tmpfs log /var/log && mkdir /var/log/mgetty && mount --bind /run/mgetty /etc/mgetty", peer: board,
		files: files{
			"/run/mgetty/login.config": fromManual("/etc/mgetty/login.config"), "/run/mgetty/mgetty.config": "",
			"peers/dial-in": fromManual("/etc/ppp/peers/dial-in"), "chap-secrets": fromManual("/etc/ppp/chap-secrets"), "options": "lcp-restart 1\n",
		},
		steps: []step{knocks, up, look, peerHangsUp},
	},
	{
		// The daemon is at both ends of the tunnel.
		name: "xl2tpd", line: viaLauncher, setUp: "ip link set lo up",
		args: `xl2tpd -D -c /etc/ppp/lns -p /run/lns -C /run/lns.control & server=$!
			until [ -p /run/lns.control ]; do sleep 0.2; done
			xl2tpd -D -c /etc/ppp/lac -p /run/lac -C /run/lac.control &
			trap 'kill $server $!; wait; exit' TERM; wait`,
		files: files{
			"lns": l2tpGlobal + "127.0.0.1\n[lns default]\nip range = 10.0.0.7\nlocal ip = 10.0.0.2\nrequire chap = yes\nrefuse pap = yes\n" +
				"require authentication = yes\nname = central\npppoptfile = /etc/ppp/lns.options\n",
			"lac":          l2tpGlobal + "127.0.0.2\nport = 1702\n[lac out]\nlns = 127.0.0.1\nautodial = yes\nredial = yes\nredial timeout = 1\npppoptfile = /etc/ppp/lac.options\n",
			"lns.options":  "ifname lns0 noipv6 lcp-restart 1 ms-dns 10.0.0.53 ip-up-script /bin/true\n",
			"lac.options":  "ifname lac0 noipv6 lcp-restart 1 noauth noipdefault usepeerdns user board7 mtu 1410 mru 1410\n",
			"chap-secrets": "board7 central s3cret *\n", "ip-pre-up": silentHook, "ip-down": silentHook, "auth-up": silentHook, "auth-down": silentHook,
			"ip-up": "#!/bin/sh\n{ echo args $1 $4 $5 $DNS1; echo end; } >" + notes + "ip-up\n",
		},
		steps: []step{up, note("mtu", "ip link show lac0 | grep -o 'mtu [0-9]*'"), stop, afterExit(filesGo)},
	},
}

// filesGo waits for daemons that outlast their launcher.
func filesGo(r *run) error {
	launcher := r.daemon
	r.daemon = nil
	defer func() { r.daemon = launcher }()
	return r.until("the pid files to go", func() bool { return runFiles() == "" })
}
