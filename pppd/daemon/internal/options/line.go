package options

import (
	"errors"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"pppq/serialio"
)

const deviceName = "DEVICE"

var lineOptions = []*option{
	opt(deviceName, "The serial port, or rfc2217://HOST:PORT for one on a serial server. A name that is not a path is looked for under /dev. The default is the terminal on standard input.",
		setDevice).matching(isDevice),
	opt("SPEED", "The baud rate, standard or not. The default leaves it as it is.",
		to(count, func(o *Options) *int { return &o.Line.Port.Speed })).matching(isSpeed),
	opt("pty COMMAND", "Run the link through a shell command's standard input and output.",
		to(text, func(o *Options) *string { return &o.Line.Pty })),
	opt("socket HOST:PORT", "Run the link over a TCP connection.",
		to(hostPort, func(o *Options) *string { return &o.Line.Socket })),
	opt("notty", "Run the link on standard input and output, whatever they are.",
		do(func(o *Options) { o.Line.NoTTY = true })),
	opt("modem", "Heed carrier, and drop DTR to hang up. This is the default.",
		do(func(o *Options) { o.Line.Port.Modem = true })),
	opt("local", "Ignore carrier and leave DTR alone.",
		do(func(o *Options) { o.Line.Port.Modem = false })).against("modem"),
	opt("crtscts|cdtrcts", "Use RTS/CTS flow control. The default leaves it as it is.", flow(serialio.FlowHardware)),
	opt("nocrtscts|-crtscts|nocdtrcts", "Use no flow control.", flow(serialio.FlowNone)),
	opt("xonxoff", "Use XON/XOFF flow control, and escape both characters.", flow(serialio.FlowSoftware)).against("crtscts"),
	opt("stop-bits N", "Send 1 stop bit (the default) or 2.", func(o *Options, value string) error {
		n, err := between(1, 2)(value)
		o.Line.Port.TwoStopBits = n == 2
		return err
	}),
	opt("lock", "Hold a UUCP lock on the port. Other programs' locks are always honoured.",
		do(func(o *Options) { o.Line.Port.Lock = true })),
	opt("nolock", "Hold no UUCP lock. This is the default.", do(func(o *Options) { o.Line.Port.Lock = false })),
	opt("record FILE", "Append every byte sent and received, passwords too, in the format of pppdump(8).",
		toPath(func(o *Options, path string) { o.Line.Record = path })),
}

var dialOptions = []*option{
	opt("init COMMAND", "A shell command to run on the line before connect.",
		to(text, func(o *Options) *string { return &o.Line.Init })),
	opt("connect COMMAND", "A shell command that makes the call, usually chat.",
		to(text, func(o *Options) *string { return &o.Line.Connect })),
	opt("welcome COMMAND", "A shell command to run on the line after connect.",
		to(text, func(o *Options) *string { return &o.Line.Welcome })),
	opt("disconnect COMMAND", "A shell command to run when the link has ended, unless the line has hung up.",
		to(text, func(o *Options) *string { return &o.Line.Disconnect })),
	opt("connect-delay MILLISECONDS", "After connect or pty, wait this long for the peer to speak first. Default 1000.",
		to(milliseconds, func(o *Options) *time.Duration { return &o.Line.ConnectDelay })),
	opt("persist", "Call again when the link ends, and wait for a device that is missing.", do(func(o *Options) { o.Persist = true })),
	opt("nopersist", "Exit when the link ends. This is the default.", do(func(o *Options) { o.Persist = false })),
	opt("holdoff SECONDS", "The wait before calling again. Default 30 with connect, else 0.", func(o *Options, value string) (err error) {
		o.Holdoff, err = seconds(value)
		o.holdoffGiven = true
		return err
	}),
	opt("maxfail N", "Exit after N calls in a row that brought up no network; 0 never does. Default 10.",
		to(count, func(o *Options) *int { return &o.MaxFail })),
	opt("demand", "Set up the interface at once, and call when a packet needs the link. Implies persist.",
		do(func(o *Options) { o.Link.Demand, o.Persist = true, true })),
	opt("idle SECONDS", "Hang up after this long without an IP packet.", to(seconds, func(o *Options) *time.Duration { return &o.Idle })),
	opt("maxconnect SECONDS", "Hang up this long after the network came up.", to(seconds, func(o *Options) *time.Duration { return &o.MaxConnect })),
}

func flow(f serialio.Flow) setter { return do(func(o *Options) { o.Line.Port.Flow = f }) }

func setDevice(o *Options, word string) (err error) {
	o.Line.Device = devicePath(word)
	if scheme, address, ok := strings.Cut(word, "://"); ok && serialio.IsServer(word) {
		if _, err := hostPort(strings.TrimSuffix(address, "/")); err != nil {
			return errors.New("want " + scheme + "://HOST:PORT")
		}
	}
	if strings.HasPrefix(word, ".") {
		o.Line.Device, err = filepath.Abs(word)
	}
	return err
}

func hostPort(value string) (string, error) {
	host, port, err := net.SplitHostPort(value)
	if err == nil && strings.Trim(port, "0123456789") == "" { // a number, and not the name of a service
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || host == "" || port == "" {
		return "", errors.New("want HOST:PORT")
	}
	return value, nil
}
