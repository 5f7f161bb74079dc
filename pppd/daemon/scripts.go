//go:build linux

package daemon

import (
	"cmp"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"pppq/internal/socket"
	"pppq/pppd"
	"pppq/pppd/control"
	"pppq/pppd/daemon/internal/hooks"
	"pppq/pppd/daemon/internal/options"
	"pppq/pppd/daemon/internal/transport"
	"pppq/pppd/daemon/internal/tun"
)

// variables is an environment. Its values reach scripts as they are, and never
// pass through a shell of ours.
type variables map[string]string

// list applies the set and unset options, which have the last word.
func (v variables) list(overrides map[string]*string) []string {
	for name, value := range overrides {
		if value == nil {
			delete(v, name)
		} else {
			v[name] = *value
		}
	}
	list := make([]string, 0, len(v))
	for _, name := range slices.Sorted(maps.Keys(v)) {
		list = append(list, name+"="+v[name])
	}
	return list
}

// scripts calls the hooks with pppd's arguments and environment.
type scripts struct {
	opt    *options.Options
	runner *hooks.Runner
	iface  string
	unit   int
	// queued, if set, is told of each hook, with a channel that closes at its end.
	queued func(ended <-chan struct{})

	line    *transport.Line // of the latest call
	started time.Time       // when its negotiation began
	env     variables
}

func newScripts(o *options.Options, runner *hooks.Runner, iface string, unit int) *scripts {
	s := &scripts{opt: o, runner: runner, iface: iface, unit: unit}
	s.reset(o.Line.Device, o.Line.Port.Speed)
	return s
}

func (s *scripts) reset(device string, speed int) {
	const ptySpeed = 38400 // what pppd reports for a line that has no speed
	me := account()
	s.env = variables{
		"IFNAME": s.iface, "UNIT": strconv.Itoa(s.unit), "DEVICE": device, "SPEED": strconv.Itoa(cmp.Or(speed, ptySpeed)),
		"PPPD_PID": strconv.Itoa(os.Getpid()), "ORIG_UID": me.Uid, "PPPLOGNAME": me.Username,
	}
	for name, value := range map[string]string{"LINKNAME": s.opt.LinkName, "CALL_FILE": s.opt.Call, "REMOTENUMBER": s.opt.Auth.RemoteNumber} {
		if value != "" {
			s.env[name] = value
		}
	}
}

// begin forgets the variables of the call before.
func (s *scripts) begin(line *transport.Line) {
	s.line = line
	s.reset(line.Name(), cmp.Or(line.Rate(), s.opt.Line.Port.Speed))
}

func (s *scripts) startClock() { s.started = time.Now() }

func (s *scripts) connectTime() time.Duration { return time.Since(s.started) }

// set adds variables for the rest of the call.
func (s *scripts) set(more variables) { maps.Copy(s.env, more) }

// commandEnv is the environment of connect and its like: our own, less what
// systemd meant for us alone.
func commandEnv(o *options.Options, morePath string) []string {
	env := variables{}
	for _, pair := range os.Environ() {
		if name, value, _ := strings.Cut(pair, "="); name != "NOTIFY_SOCKET" && !strings.HasPrefix(name, "WATCHDOG_") {
			env[name] = value
		}
	}
	if morePath != "" {
		env["PATH"] = cmp.Or(env["PATH"], "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin") + ":" + morePath
	}
	return env.list(o.Env)
}

func (s *scripts) path(h options.Hook) (path string, optional bool) {
	path, given := s.opt.Scripts[h]
	if !given {
		path = filepath.Join(s.opt.Etc, string(h))
	}
	return path, !given
}

// run queues a hook. args gets the device and the speed.
func (s *scripts) run(lane hooks.Lane, h options.Hook, extra variables, args func(device, speed string) []string) <-chan struct{} {
	env := maps.Clone(s.env)
	maps.Copy(env, extra)
	hook := hooks.Hook{Args: args(s.env["DEVICE"], s.env["SPEED"]), Env: env.list(s.opt.Env)}
	hook.Path, hook.Optional = s.path(h)
	s.noteQualityHook(h)
	ended := s.runner.Run(lane, hook)
	if s.queued != nil {
		s.queued(ended)
	}
	return ended
}

// has reports whether there is a script to run for h.
func (s *scripts) has(h options.Hook) bool {
	path, optional := s.path(h)
	_, err := os.Stat(path)
	return err == nil || !optional
}

// badMark is a file that exists from lqm-bad until lqm-good. What the first has
// moved outlasts this daemon, so the next on the same link must run the second.
// A reboot undoes both.
func (s *scripts) badMark() string {
	l := s.opt.Line
	link := cmp.Or(s.opt.LinkName, s.opt.Interface, s.opt.Call, l.Device, l.Socket, tun.UnitName(s.unit))
	return filepath.Join(socket.Dirs()[0], strings.ReplaceAll(strings.TrimPrefix(link, "/"), "/", ".")+".lqm-bad")
}

func (s *scripts) noteQualityHook(h options.Hook) {
	switch {
	case h == options.LQMBad && (s.has(h) || s.has(options.LQMGood)):
		_ = os.WriteFile(s.badMark(), nil, 0o644) // serveStatus has warned of such a folder
	case h == options.LQMGood:
		_ = os.Remove(s.badMark())
	}
}

func (s *scripts) owesGoodHook() bool {
	_, err := os.Stat(s.badMark())
	return err == nil
}

// runNet queues net-init, net-pre-up or net-down.
func (s *scripts) runNet(h options.Hook, extra variables) <-chan struct{} {
	return s.run(hooks.PreUp, h, extra, func(device, speed string) []string {
		return []string{s.iface, device, speed, s.opt.IPParam}
	})
}

// runIP queues a hook that is called like ip-up.
func (s *scripts) runIP(lane hooks.Lane, h options.Hook, n pppd.Network, extra variables) <-chan struct{} {
	return s.run(lane, h, extra, func(device, speed string) []string {
		return []string{s.iface, device, speed, addressText(n.Local), addressText(n.Remote), s.opt.IPParam}
	})
}

// authenticated queues auth-up or auth-down.
func (s *scripts) authenticated(peer string, up bool) {
	s.set(variables{"PEERNAME": peer})
	hook, extra := options.AuthUp, variables{}
	if !up {
		hook, extra = options.AuthDown, s.totals()
	}
	s.run(hooks.Auth, hook, extra, func(device, speed string) []string {
		return []string{s.iface, peer, account().Username, device, speed}
	})
}

// addressText writes an address as pppd does.
func addressText(a netip.Addr) string {
	switch {
	case !a.IsValid():
		return "0.0.0.0"
	case a.Is6():
		return "fe80::" + a.StringExpanded()[len("fe80:0000:0000:0000:"):]
	}
	return a.String()
}

// totals are the variables of the hooks that mark an end.
func (s *scripts) totals() variables {
	sent, received := s.line.Counts()
	return variables{
		"CONNECT_TIME": strconv.Itoa(int(time.Since(s.started).Seconds())),
		"BYTES_SENT":   strconv.FormatUint(sent, 10),
		"BYTES_RCVD":   strconv.FormatUint(received, 10),
	}
}

// networkVariables describes one IP version.
func networkVariables(n pppd.Network) variables {
	if n.Local.Is6() {
		return variables{"LLLOCAL": addressText(n.Local), "LLREMOTE": addressText(n.Remote)}
	}
	v := variables{"IPLOCAL": addressText(n.Local)}
	if n.Remote.IsValid() {
		v["IPREMOTE"] = addressText(n.Remote)
	}
	for i, server := range n.DNS {
		v["DNS"+strconv.Itoa(i+1)] = server.String()
	}
	return v
}

// qualityVariables describes a change of quality. An unknown figure is left
// unset, and is never 0.
func qualityVariables(r control.Record, action pppd.Action) variables {
	v := variables{"LQM_QUALITY": string(r.Quality), "LQM_ACTION": string(action), "LQM_REASON": r.Text}
	p := r.Period
	if p == nil {
		return v
	}
	count := func(name string, n *int64) {
		if n != nil {
			v["LQM_"+name] = strconv.FormatInt(*n, 10)
		}
	}
	decimal := func(name string, x *float64) {
		if x != nil {
			v["LQM_"+name] = strconv.FormatFloat(*x, 'f', 4, 64)
		}
	}
	v["LQM_SOURCE"] = string(p.Source)
	decimal("PERIOD", &p.Duration)
	if f := p.Fault; f != nil {
		v["LQM_DIRECTION"], v["LQM_FAULT"] = f.Direction, f.Kind
		count("SENT", f.Sent)
		count("LOST", f.Lost)
	}
	for name, d := range map[string]control.Direction{"IN": p.In, "OUT": p.Out} {
		count(name+"_PACKETS_SENT", d.PacketsSent)
		count(name+"_PACKETS_LOST", d.PacketsLost)
		count(name+"_OCTETS_LOST", d.OctetsLost)
		decimal(name+"_LOSS_RATIO", d.LossRatio)
	}
	for name, rt := range map[string]*control.RoundTrip{"ECHO": p.RoundTrip, "PING": p.Ping} {
		if rt != nil {
			count(name+"_SENT", &rt.Sent)
			count(name+"_LOST", &rt.Lost)
			decimal(name+"_LOSS_RATIO", rt.LossRatio)
			decimal(name+"_DELAY", rt.Delay)
		}
	}
	return v
}
