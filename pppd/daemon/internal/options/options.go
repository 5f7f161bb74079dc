// Package options reads pppd's options from files and the command line. One
// table holds every option, and the docs' list is made from it.
package options

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"time"

	"pppq/pppd"
	"pppq/serialio"
)

// DefaultEtc is the folder of pppd's configuration.
const DefaultEtc = "/etc/ppp"

// Options is all that the user asked of the daemon.
type Options struct {
	// Etc stands in for /etc/ppp.
	Etc string
	// Shim means that we run below a stock pppd.
	Shim  bool
	Link  pppd.Config
	Line  Line
	Auth  Auth
	Modem Modem

	Traffic Traffic

	Interface string // a name, or empty for pppN
	Unit      int    // the N to try first, or -1
	VRF       string
	LinkName  string
	Call      string // the last peers file named

	DefaultRoute, DefaultRoute6 bool
	ReplaceDefaultRoute         bool
	Metric                      int // negative if not given
	Metric6                     int // for IPv6; negative to use Metric
	Routes                      []netip.Prefix
	ProxyARP, KernelTuning      bool
	NoResolvConf                bool

	Persist    bool
	Holdoff    time.Duration
	MaxFail    int
	Idle       time.Duration
	MaxConnect time.Duration

	// Scripts holds the hooks that were given another path than their default.
	Scripts      map[Hook]string
	IPParam      string
	Env          map[string]*string // nil unsets
	ChildTimeout time.Duration

	NoDetach, UpDetach, UpNotify bool
	Debug                        bool
	LogFD                        int // negative for none
	LogFile                      string
	QualityLog, RTTFile          string

	Dump, DryRun, Help, Version bool
	// Notes name the options that have no effect here, and Warnings what is
	// probably a mistake. Both are for the log.
	Notes, Warnings []string

	// SecretArgs are the positions of secrets among the arguments.
	SecretArgs []int
	// Pipe names an options file that cannot be read a second time, if any.
	Pipe string

	settings                               []setting
	identifiersFromIPv4, identifierFromMAC bool
	identifierFromNumber                   bool
	noVJ, noCCP                            bool
	unusableFilter                         error
	noHostAddress                          bool
	dir                                    string // where relative paths start
	holdoffGiven                           bool
}

// Line says where the link's bytes go, and how a call is made.
type Line struct {
	// At most one of these is set. With none, the line is the terminal on
	// standard input.
	Device, Pty, Socket string
	NoTTY               bool

	Port                               serialio.Config
	Init, Connect, Welcome, Disconnect string
	ConnectDelay                       time.Duration
	Record                             string
}

// A Hook is a script's name under /etc/ppp.
type Hook string

// The hooks.
const (
	NetInit  Hook = "net-init"
	NetPreUp Hook = "net-pre-up"
	NetDown  Hook = "net-down"
	IPPreUp  Hook = "ip-pre-up"
	IPUp     Hook = "ip-up"
	IPDown   Hook = "ip-down"
	IPv6Up   Hook = "ipv6-up"
	IPv6Down Hook = "ipv6-down"
	AuthUp   Hook = "auth-up"
	AuthDown Hook = "auth-down"
	LQMBad   Hook = "lqm-bad"
	LQMGood  Hook = "lqm-good"
)

func defaults(etc string) *Options {
	link := pppd.DefaultConfig()
	link.Compression = defaultCompression
	link.IPV6CP.Enabled, link.IPV6CP.Optional = true, true
	return &Options{
		Etc:          etc,
		Link:         link,
		Line:         Line{Port: serialio.Config{Modem: true}, ConnectDelay: time.Second},
		Auth:         Auth{PasswordFD: -1},
		Traffic:      Traffic{Check: time.Second},
		Unit:         -1,
		Metric:       -1,
		Metric6:      -1,
		MaxFail:      10,
		Scripts:      map[Hook]string{},
		Env:          map[string]*string{},
		ChildTimeout: 5 * time.Second,
		LogFD:        1,
	}
}

// Path makes a path absolute, and moves it to Etc if it is under /etc/ppp.
func (o *Options) Path(path string) string {
	if rest, ok := strings.CutPrefix(filepath.Clean(path), DefaultEtc+"/"); ok && !strings.HasPrefix(path, o.Etc+"/") {
		return filepath.Join(o.Etc, rest)
	}
	if o.dir != "" && !filepath.IsAbs(path) {
		return filepath.Join(o.dir, path)
	}
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

// settle works out what depends on more than one option.
func (o *Options) settle() error {
	if err := o.Line.settle(); err != nil {
		return err
	}
	if !o.holdoffGiven && o.Line.Connect != "" {
		o.Holdoff = 30 * time.Second
	}
	if o.Line.Port.Flow == serialio.FlowSoftware {
		// The port would take these for flow control, whichever way they go.
		const xon, xoff = 0x11, 0x13
		o.Link.LCP.ACCM |= 1<<xon | 1<<xoff
		o.Link.LCP.Escape = append(o.Link.LCP.Escape, xon, xoff)
	}
	if o.Link.Echo.Failure > 0 && o.Link.Echo.Interval == 0 && !o.Link.Echo.Forbidden {
		o.Warnings = append(o.Warnings, "lcp-echo-failure does nothing without lcp-echo-interval")
	}
	// As in pppd, mru limits what we send too.
	o.Link.MTU = min(cmp.Or(o.Link.MTU, o.Link.LCP.MRU), o.Link.LCP.MRU)
	o.settleRoutes()
	o.settleHostAddress()
	o.settleAuth()
	o.settleCompression()
	return cmp.Or(o.settleModem(), o.settleIPv6(), o.settleQuality(), o.settleRepair())
}

func (l *Line) settle() error {
	var given []string
	for i, set := range []bool{l.Device != "", l.Pty != "", l.Socket != "", l.NoTTY} {
		if set {
			given = append(given, []string{"the device " + l.Device, "pty", "socket", "notty"}[i])
		}
	}
	if len(given) > 1 {
		return fmt.Errorf("%s and %s each name a line; give only one", given[0], given[1])
	}
	return nil
}

func (o *Options) settleQuality() error {
	q := o.Link.Quality
	switch {
	case q.Ping.IsValid() && q.Action == pppd.ActionClose:
		return errors.New("lqm-action close could never recover with lqm-ping, which needs IP; use lqm-action suspend")
	case q.Action == pppd.ActionDemote && !o.DefaultRoute && !o.DefaultRoute6 && o.Scripts[LQMBad] == "" && o.Routes == nil:
		o.Warnings = append(o.Warnings, "lqm-action demote has no route to demote but the one to the peer; add defaultroute or route, or move routes in the lqm-bad and lqm-good hooks")
	}
	o.warnOfPingSlips()
	return CheckPingHosts(q, &o.Link)
}
