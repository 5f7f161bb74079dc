package main

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/gateway"
	"pppq/cmd/pppq/internal/peer"
	"pppq/pppd"
	"pppq/testbench/modem"
)

func init() { register(newPeerCommand) }

// peerFlags are the flags of pppq peer that need reading before they are options.
type peerFlags struct {
	boardFlags
	auth            string
	forwards, hosts []string
	schedule        []string
	settings        map[string]*[]string

	modem    bool
	pin, apn string
	quirks   []string
	replies  []string
}

func newPeerCommand() *cobra.Command {
	var (
		options peer.Options
		f       = peerFlags{settings: map[string]*[]string{}}
	)
	cmd := &cobra.Command{
		Use:   "peer DEVICE",
		Short: "Give a board a link and a network, without root",
		Long: `Be the far end of a board's PPP link. The board gets an address and a name
server. Its TCP, UDP and pings go out through ordinary sockets, and our address
leads to this machine's loopback. When the board resets, the link comes back.

` + boardDeviceHelp + `

` + frameRuleHelp + `

A change is a list of words named as the flags are, such as "sim=absent", or of
hangup, mend, no-carrier and reboot. Give changes with --at, type them while
the peer runs, or write them to the --control FIFO.`,
		Example: `  pppq peer /dev/ttyUSB0 --speed 115200 --forward 8080:80
  pppq peer pty:/tmp/board --local-only --host api.example.com
  pppq peer listen:4000 --auth chap --user board --password-file secret.txt
  pppq peer /dev/ttyACM0 --to-board drop:ipcp:configure-ack:1 --debug
  pppq peer /dev/ttyUSB0 --modem --at '60s registration=searching no-carrier' --at '90s mend'`,
		Args: oneArgument("device, such as /dev/ttyUSB0 or pty:/tmp/board"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.read(cmd, &options); err != nil {
				return exitWith(exitUsage, err)
			}
			options.Device, options.PortConfig = args[0], portConfig(f.speed)
			options.Input, options.Log = cmd.InOrStdin(), cmd.ErrOrStderr()
			return peer.Run(cmd.Context(), options)
		},
	}

	flags := cmd.Flags()
	flags.SortFlags = false
	f.add(cmd)
	flags.StringVar(&f.auth, "auth", "", "ask for the password by `METHOD` pap, chap or mschap-v2")
	flags.StringArrayVar(&f.forwards, "forward", nil, "`PORTS` to forward: [ADDRESS:]HOSTPORT:BOARDPORT[/udp]")
	flags.StringArrayVar(&f.hosts, "host", nil, "answer for a `NAME` with our address, or as NAME=ADDRESS")
	flags.BoolVar(&options.Gateway.LocalOnly, "local-only", false, "let the board reach nothing but this machine's loopback")
	flags.BoolVar(&options.VJ, "vj", false, "offer and accept TCP header compression")
	flags.BoolVar(&options.Debug, "debug", false, "log each control frame and AT command")
	flags.BoolVar(&f.modem, "modem", false, "put an emulated cellular module in front, for the board to dial")
	flags.StringVar(&f.pin, "pin", "", "lock the modem's SIM with this `PIN`")
	flags.StringVar(&f.apn, "apn", "", "the only access point `NAME` with which a dial succeeds")
	flags.StringSliceVar(&f.quirks, "quirk", nil, "give the modem a real one's `HABIT`, such as chatty or slow-cmux")
	flags.StringArrayVar(&f.replies, "reply", nil, "the modem's own reply, as `'COMMAND|LINE|...'`")
	for _, setting := range peer.Settings {
		f.settings[setting.Name] = new([]string)
		flags.Var(settingFlag{f.settings[setting.Name], setting.Value}, setting.Name, setting.Help)
	}
	flags.StringArrayVar(&f.schedule, "at", nil, "a later change, as `'TIME CHANGE'`; repeatable")
	flags.StringVar(&options.Control, "control", "", "also take commands from a FIFO at `PATH`")
	flags.DurationVar(&options.Duration, "duration", 0, "stop after this `TIME`")
	return cmd
}

func (f *peerFlags) read(cmd *cobra.Command, o *peer.Options) error {
	if o.Duration < 0 {
		return errors.New("--duration must not be negative")
	}
	if err := f.boardFlags.read(cmd); err != nil {
		return err
	}
	o.Local, o.Remote, o.AcceptRemote = f.local, f.remote, !cmd.Flags().Changed("remote")
	for _, step := range []func(*peer.Options) error{f.readAuth, f.readNetwork, f.readModem, f.readChanges} {
		if err := step(o); err != nil {
			return err
		}
	}
	return nil
}

func (f *peerFlags) readAuth(o *peer.Options) error {
	methods := map[string]pppd.AuthMethod{"pap": pppd.AuthPAP, "chap": pppd.AuthCHAP, "mschap-v2": pppd.AuthMSCHAPv2}
	o.Auth, o.User, o.Password = methods[strings.ToLower(f.auth)], f.user, f.password
	switch {
	case f.auth != "" && o.Auth == 0:
		return fmt.Errorf("--auth is %q; use pap, chap or mschap-v2", f.auth)
	case o.Auth != 0 && (f.user == "" || f.password == ""):
		return errors.New("--auth needs --user, and --password or --password-file")
	case o.Auth == 0 && (f.user != "" || f.password != ""):
		return errors.New("a user and a password need --auth pap or --auth chap")
	}
	return nil
}

func (f *peerFlags) readNetwork(o *peer.Options) error {
	for _, text := range f.forwards {
		forward, err := gateway.ParseForward(text)
		if err != nil {
			return fmt.Errorf("--forward %q: %w", text, err)
		}
		o.Gateway.Forwards = append(o.Gateway.Forwards, forward)
	}
	o.Gateway.Hosts = map[string]netip.Addr{}
	for _, text := range f.hosts {
		name, addressText, hasAddress := strings.Cut(text, "=")
		address := f.local
		if hasAddress {
			address, _ = netip.ParseAddr(addressText)
		}
		if name == "" || !address.Is4() {
			return fmt.Errorf("--host %q: want a name, and after = an IPv4 address if it is not ours", text)
		}
		o.Gateway.Hosts[strings.ToLower(strings.TrimSuffix(name, "."))] = address
	}
	return nil
}

func (f *peerFlags) readModem(o *peer.Options) error {
	if !f.modem {
		if f.pin != "" || f.apn != "" || len(f.quirks)+len(f.replies) > 0 {
			return errors.New("--pin, --apn, --quirk and --reply need --modem")
		}
		return nil
	}
	o.Modem = &modem.Config{PIN: f.pin, APN: f.apn, Replies: map[string]string{}}
	for _, text := range f.replies {
		command, lines, found := strings.Cut(text, "|")
		if !found || !strings.HasPrefix(strings.ToUpper(command), "AT") {
			return fmt.Errorf("--reply %q: want a command and the lines of its reply, as in 'AT+QCCID|+QCCID: 8901|OK'", text)
		}
		o.Modem.Replies[command] = strings.ReplaceAll(lines, "|", "\n")
	}
	for _, name := range f.quirks {
		if !slices.Contains(modem.Quirks(), modem.Quirk(name)) {
			return fmt.Errorf("--quirk is %q; use one of %v", name, modem.Quirks())
		}
		o.Modem.Quirks = append(o.Modem.Quirks, modem.Quirk(name))
	}
	return nil
}

func (f *peerFlags) readChanges(o *peer.Options) error {
	for _, setting := range peer.Settings {
		for _, value := range *f.settings[setting.Name] {
			change, err := peer.ParseChange(setting.Name+"="+value, f.modem)
			if err != nil {
				return fmt.Errorf("--%s: %w", setting.Name, err)
			}
			o.Initial = append(o.Initial, change)
		}
	}
	for _, text := range f.schedule {
		change, err := peer.ParseScheduled(text, f.modem)
		if err != nil {
			return fmt.Errorf("--at: %w", err)
		}
		o.Schedule = append(o.Schedule, change)
	}
	return nil
}

// settingFlag collects the values that are given for one of the peer's settings.
type settingFlag struct {
	values *[]string
	kind   string
}

func (f settingFlag) Type() string   { return f.kind }
func (f settingFlag) String() string { return "" }

func (f settingFlag) Set(text string) error {
	*f.values = append(*f.values, text)
	return nil
}
