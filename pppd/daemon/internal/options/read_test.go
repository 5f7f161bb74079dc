package options

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pppq/lqm"
	"pppq/pppd"
	"pppq/serialio"
)

type files map[string]string

// read takes files to be both /etc/ppp and the home folder.
func read(t *testing.T, etc files, args string) (*Options, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range etc {
		path := filepath.Join(dir, name)
		_ = os.MkdirAll(filepath.Dir(path), 0o700)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Read(strings.Fields(args), Sources{Etc: dir, Home: dir})
}

func mustRead(t *testing.T, etc files, args string) *Options {
	t.Helper()
	o, err := read(t, etc, args)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func TestPrecedence(t *testing.T) {
	o := mustRead(t, files{
		"options":          "mru 1101 mtu 1001 maxfail 1 unit 1 asyncmap 1",
		".ppprc":           "mtu 1002 maxfail 2 unit 2",
		"options.pts.7":    "maxfail 3 unit 3 asyncmap 0x10",
		"options.ttyOther": "bogus",
		"peers/p":          "\ufeffpts/7\r\nunit 4 asyncmap a0000\r\n",
	}, "ttyOther call p")
	equal(t, "device", o.Line.Device, "/dev/pts/7")
	equal(t, "values", [4]int{o.Link.LCP.MRU, o.Link.MTU, o.MaxFail, o.Unit}, [4]int{1101, 1002, 3, 4})
	equal(t, "asyncmap", o.Link.LCP.ACCM, 0xa0011)
}

func TestValues(t *testing.T) {
	o := mustRead(t, files{"radio": "xonxoff escape 91,93"}, "/dev/serial/by-path/pci-0:1 12500000 10.0.0.1: :10.0.0.2 0.0.0.0:0.0.0.0 "+
		"file /etc/ppp/radio -detach local modem mru 0x200 lqr-period 0.25 lqm-policy 2/4 lqm-max-loss 2.5% lqm-action demote "+
		"lcp-echo-interval 0 demand nopersist ip-up-script /etc/ppp/up noipx noipx")
	equal(t, "device", o.Line.Device, "/dev/serial/by-path/pci-0:1")
	equal(t, "port", o.Line.Port, serialio.Config{Speed: 12500000, Flow: serialio.FlowSoftware, Modem: true})
	equal(t, "local", o.Link.IPCP.Local, netip.MustParseAddr("10.0.0.1"))
	equal(t, "remote", o.Link.IPCP.Remote, netip.MustParseAddr("10.0.0.2"))
	equal(t, "escape", string(o.Link.LCP.Escape), "\x91\x93\x11\x13")
	equal(t, "asyncmap", o.Link.LCP.ACCM, 0xa0000)
	equal(t, "mru", o.Link.LCP.MRU, 512)
	equal(t, "echo", o.Link.Echo, pppd.EchoConfig{Forbidden: true, Period: 250 * time.Millisecond})
	equal(t, "quality", o.Link.Quality, pppd.QualityConfig{Stay: lqm.Rule{K: 2, N: 4}, MaxLoss: 0.025, Action: pppd.ActionDemote})
	equal(t, "nodetach, demand, persist", [3]bool{o.NoDetach, o.Link.Demand, o.Persist}, [3]bool{true, true, false})
	equal(t, "ip-up", o.Scripts[IPUp], filepath.Join(o.Etc, "up"))
	equal(t, "notes and warnings", [2]int{len(o.Notes), len(o.Warnings)}, [2]int{1, 1})
}

func TestAuth(t *testing.T) {
	for args, want := range map[string]pppd.AuthMethod{
		"": 0, "auth": AnyMethod, "auth noauth": 0, "noauth +chap -pap": pppd.AuthCHAP, "+chap noauth auth": AnyMethod,
		"require-pap require-mschap-v2 auth": pppd.AuthPAP | pppd.AuthMSCHAPv2,
	} {
		equal(t, args, mustRead(t, nil, args).Link.Auth.Require, want)
	}
	host, _ := os.Hostname()
	for options, want := range map[string][2]string{
		"": {host, host}, "name gw": {"gw", "gw"}, `name gw user ""`: {"gw", ""},
		"name gw usehostname domain example.org user u": {host + ".example.org", "u"},
	} {
		a := mustRead(t, files{"options": options}, "").Link.Auth
		equal(t, options, [2]string{a.Name, a.User}, want)
	}
	if _, err := read(t, files{"options": "password open sesame"}, ""); err == nil || strings.Contains(err.Error(), "sesame") {
		t.Errorf("half of an unquoted password gave %v", err)
	}
}

func TestServersAndIPv6(t *testing.T) {
	o := mustRead(t, nil, "ms-dns 192.0.2.53 ms-dns 192.0.2.54 ipv6 ,::b2 ipv6cp-use-ipaddr 10.0.0.1:10.0.0.2 rfc2217://[::1]:2217")
	equal(t, "DNS", o.Link.IPCP.DNS, [2]netip.Addr{netip.MustParseAddr("192.0.2.53"), netip.MustParseAddr("192.0.2.54")})
	equal(t, "identifiers", o.Link.IPV6CP.Local.String()+","+o.Link.IPV6CP.Remote.String(), "::a00:1,::b2")
	equal(t, "device", o.Line.Device, "rfc2217://[::1]:2217")
	for args, want := range map[string][2]bool{"": {true, true}, "+ipv6": {true, false}, "+ipv6 noipv6": {}, "mru 296": {false, true}} {
		c := mustRead(t, nil, args).Link.IPV6CP
		equal(t, args+": enabled, optional", [2]bool{c.Enabled, c.Optional}, want)
	}
}

func TestCompression(t *testing.T) {
	for args, want := range map[string]pppd.CompressionConfig{
		"":                                     {VJSlots: 16, DeflateReceive: 15, DeflateSend: 15},
		"novj vj-max-slots 4 noccp deflate 12": {},
		"novjccomp vj-max-slots 4 deflate 8":   {VJSlots: 4, VJKeepID: true, DeflateReceive: 9, DeflateSend: 9},
		"-vj nodeflate deflate 0,12":           {DeflateSend: 12},
	} {
		equal(t, args, mustRead(t, nil, args).Link.Compression, want)
	}
}

func TestShim(t *testing.T) {
	etc := t.TempDir()
	if err := os.WriteFile(filepath.Join(etc, "options"), []byte("auth lock"), 0o600); err != nil {
		t.Fatal(err)
	}
	o, err := ReadShim(strings.Fields("ttyS1 115200 crtscts connect x lqr-period 1 lqm-action hangup ifname ppp0"), etc)
	if err != nil || o.Line.Port.Lock || o.LogFD != 2 || !o.NoDetach {
		t.Errorf("got %+v, %v", o, err)
	}
	for args, want := range map[string]string{
		"": "needs a line", "ttyS1 persist": "give it to pppd", "ttyS1 10.0.0.1:": "give it to pppd", "notty": "lead to pppd",
		"ttyS1 lqm-ping 192.0.2.1": "no IP address", "ttyS1 lqm-action demote": "lqm-action demote does not work in a shim",
	} {
		if _, err := ReadShim(strings.Fields(args), etc); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestHoldoffDefault(t *testing.T) {
	for args, want := range map[string]time.Duration{"persist": 0, "connect x": 30 * time.Second, "holdoff 0 connect x": 0} {
		equal(t, args, mustRead(t, nil, args).Holdoff, want)
	}
}

func TestErrorsNameTheOptionAndTheNextStep(t *testing.T) {
	etc := files{
		"peers/typo": "# comment\nlocal\n  noauht\n", "peers/a": "call b", "peers/b": "\nfile /etc/ppp/peers/a",
		"peers/short": "mru", "peers/web": "/dev/ttyS0\xa09600", "options.ttyX": "/dev/ttyY", "peers/nul": `ipparam a\0b`,
	}
	for args, want := range map[string]string{
		"call typo":                           "peers/typo, line 3: unrecognized option 'noauht'; did you mean 'noauth'?",
		"call a":                              "peers/b, line 2: ",
		"call b":                              "peers/b includes itself",
		"call short":                          "line 1: too few parameters for option 'mru'; write mru N",
		"call web":                            "no-break or invisible space",
		"call nul":                            "may not hold a NUL",
		"call absent":                         "peers/absent: no such file",
		"call ../options":                     "may not start with / or contain ..",
		"file /dev/zero":                      "/dev/zero: it is a device",
		"ttyX":                                "may not choose another device",
		"--nodetach":                          "did you mean 'nodetach'?",
		"--mtu=296":                           "did you mean 'mtu 296'?",
		"zzzzzzzz":                            "--help lists the options",
		"require-mppe":                        "'require-mppe' is not supported: there is no MPPE",
		"nic-eth0":                            "no PPPoE",
		"/dev/ttyZ notty":                     "give only one",
		"mtu 127":                             "mtu 127: want a whole number from 128 to 16384",
		"escape 5e":                           "escape 5e: 0x5e cannot be escaped",
		"asyncmap 100000000":                  "asyncmap 100000000: want",
		"ifname a/b":                          "ifname a/b: want",
		"plugin rp-pppoe.so eth0":             "C plugins cannot be loaded",
		"pass-filter vlan":                    `"vlan" is not supported`,
		"10.0.0.256:":                         "10.0.0.256 is not an IPv4 address",
		"127.0.0.1:":                          "loopback",
		"lqm-policy 6/5":                      "lqm-policy 6/5: want K/N",
		"lqm-recover 0/5":                     "lqm-recover 0/5: want K/N",
		"lqm-max-loss 101":                    "lqm-max-loss 101: want a percentage",
		"lqm-max-loss NaN":                    "lqm-max-loss NaN: want a percentage",
		"lqm-action panic":                    "lqm-action panic: want log, demote",
		"lqm-ping 0.0.0.0":                    "lqm-ping 0.0.0.0: want",
		"lqr-period -1":                       "lqr-period -1: want",
		"lqr-period 0.001":                    "lqr-period 0.001: want",
		"lqr-period Inf":                      "lqr-period Inf: want",
		"ipv6 fe80::1":                        "ipv6 fe80::1: want",
		"noip noipv6":                         "nothing to carry",
		"allow-ip 10.0.0.0/33":                "allow-ip 10.0.0.0/33: ",
		"rfc2217://host":                      "rfc2217://host: want rfc2217://HOST:PORT",
		"rfc2217://host:70000":                "want rfc2217://HOST:PORT",
		"socket host:70000":                   "socket host:70000: want HOST:PORT",
		"deflate 7":                           "deflate 7: want",
		"line-rate 0":                         "line-rate 0: want",
		"lqm-action close lqm-ping 192.0.2.1": "lqm-action close could never recover with lqm-ping",
	} {
		if _, err := read(t, etc, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestInEffect(t *testing.T) {
	o := mustRead(t, files{"options": "modem lock mru 500 asyncmap 1 ipparam 'a b'"}, "9600 local -mru asyncmap 2 srp-pn-secret hush")
	var got []string
	for _, line := range o.InEffect() {
		got = append(got, strings.Join(strings.Fields(strings.ReplaceAll(line, o.Etc, "")), " "))
	}
	want := []string{
		"lock # (from /options)", "asyncmap 1 # (from /options)", `ipparam "a b" # (from /options)`,
		"9600 # (from command line)", "local # (from command line)", "default-mru # (from command line)",
		"asyncmap 2 # (from command line)", "srp-pn-secret ?????? # (from command line)",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestOddValuesThatPppdAccepts(t *testing.T) {
	o := mustRead(t, nil, "ifname a-very-long-interface holdoff -1 maxfail -1 idle -1 lcp-restart 0 mru 0 linkname a/b unit -2 "+
		"ipcp-max-configure -1 192.168.001.010:10.1 active-filter vlan")
	equal(t, "ifname", o.Interface, "a-very-long-int")
	equal(t, "times", [3]time.Duration{o.Holdoff, o.Idle, o.Link.LCP.Limits.Restart}, [3]time.Duration{0, 0, time.Second})
	equal(t, "numbers", [4]int{o.MaxFail, o.Link.LCP.MRU, o.Unit, o.Link.IPCP.Limits.MaxConfigure}, [4]int{0, 1500, -1, 1})
	equal(t, "addresses", o.Link.IPCP.Local.String()+":"+o.Link.IPCP.Remote.String(), "192.168.1.8:10.0.0.1")
	if warned := strings.Join(o.Warnings, "\n"); !strings.Contains(warned, "mru 0 is taken as 1500") || !strings.Contains(warned, `"vlan"`) {
		t.Errorf("warned of %s", warned)
	}
}

func TestPrecompiledFilter(t *testing.T) {
	const outboundOnly = "# outbound\n4\n48 0 0 0\n21 0 1 1\n6 0 0 65535\n6 0 0 0\n"
	active := mustRead(t, files{"filter": outboundOnly}, "precompiled-active-filter /etc/ppp/filter").Traffic.Active
	equal(t, "outbound, inbound", [2]bool{active([]byte{0x45}, true), active([]byte{0x45}, false)}, [2]bool{true, false})
}
