package options

import (
	"errors"
	"strings"
	"time"
)

const maxDescriptor = 1 << 20

var processOptions = []*option{
	opt("call NAME", "Read options from /etc/ppp/peers/NAME.", to(text, func(o *Options) *string { return &o.Call })).adding(),
	opt("file FILE", "Read options from FILE.", nil).adding(),
	opt("dump", "Log the options in effect.", do(func(o *Options) { o.Dump = true })),
	opt("dryrun", "Check the options, the secrets files and the chat scripts, print the options in effect, and exit.", do(func(o *Options) { o.DryRun = true })),
	opt("nodetach|-detach", "Stay in the foreground.", do(func(o *Options) { o.NoDetach, o.UpDetach = true, false })),
	opt("updetach", "Go into the background once the network is up.", do(func(o *Options) { o.NoDetach, o.UpDetach = false, true })).against("detach"),
	opt("up_sdnotify", "Stay in the foreground, and tell systemd of readiness only once the network is up.",
		do(func(o *Options) { o.NoDetach, o.UpDetach, o.UpNotify = true, false, true })),
	opt("debug|-d", "Log every control packet.", do(func(o *Options) { o.Debug = true })),
	opt("logfile FILE", "Append the log to FILE, in place of standard output.", toPath(func(o *Options, path string) { o.LogFile = path })).against("log"),
	opt("logfd N", "Write the log to descriptor N. Default 1.", func(o *Options, value string) (err error) {
		o.LogFile = ""
		o.LogFD, err = between(-1, maxDescriptor)(value)
		return err
	}).against("log"),
	opt("nolog|nologfd", "Log to syslog alone.", do(func(o *Options) { o.LogFile, o.LogFD = "", -1 })),
	opt("lcp-rtt-file FILE", "Keep the round trip and lost echoes of each period in FILE, in the format of pppd 2.5.", toPath(func(o *Options, path string) { o.RTTFile = path })),
	opt("linkname NAME", "Also write the pid file ppp-NAME.pid, and give hooks LINKNAME.", to(text, func(o *Options) *string { return &o.LinkName })),
	opt("ipparam TEXT", "The sixth argument of the hooks.", to(text, func(o *Options) *string { return &o.IPParam })),
	opt("set NAME=VALUE", "Set a variable for hooks and commands.", setVariable).adding(),
	opt("unset NAME", "Take a variable away from hooks and commands.", func(o *Options, name string) error {
		o.Env[name] = nil
		return nil
	}).adding(),
	script("net-init-script", NetInit),
	script("net-pre-up-script", NetPreUp),
	script("net-down-script", NetDown),
	script("auth-up-script", AuthUp),
	script("auth-down-script", AuthDown),
	script("ip-pre-up-script", IPPreUp),
	script("ip-up-script", IPUp),
	script("ip-down-script", IPDown),
	script("ipv6-up-script", IPv6Up),
	script("ipv6-down-script", IPv6Down),
	opt("child-timeout SECONDS", "On exit, wait this long for hooks and the pty command, then send SIGTERM. 0 waits for ever. Default 5.",
		to(seconds, func(o *Options) *time.Duration { return &o.ChildTimeout })),
	opt("--help|-h|show-options", "List the options, and exit.", do(func(o *Options) { o.Help = true })),
	opt("--version|-v", "Print the version, and exit.", do(func(o *Options) { o.Version = true })),
}

func script(name string, h Hook) *option {
	return opt(name+" PATH", "Run PATH in place of "+DefaultEtc+"/"+string(h)+".", toPath(func(o *Options, path string) { o.Scripts[h] = path }))
}

func setVariable(o *Options, assignment string) error {
	name, value, ok := strings.Cut(assignment, "=")
	if !ok || name == "" {
		return errors.New("want NAME=VALUE")
	}
	o.Env[name] = &value
	_, err := text(assignment)
	return err
}
