package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/diagnose"
	"pppq/internal/cellular"
	"pppq/internal/textfile"
	"pppq/serialio"
)

func init() { register(newDiagnoseCommand) }

func newDiagnoseCommand() *cobra.Command {
	var (
		flags   portFlags
		options diagnose.Options
		call    callFlags
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "diagnose [DEVICE]",
		Short: "Say what is on a serial line, and what to do next",
		Long: "Listen to a line, probe it, and give a verdict with its evidence and the next step.\n" +
			"If pppqd holds the port, the verdict comes from what it knows. With no device, list\n" +
			"the ports. It changes nothing in a modem, unless --apn, --user, --password-file or\n" +
			"--ping is given: then it goes on to dial, authenticate, get an address and ping,\n" +
			"without root, and stops at the first step that fails.\n\n" +
			"The exit status is the verdict, or 1 if none could be reached:\n" +
			"   0 ok        12 wrong-speed     15 seven-bit                18 noisy\n" +
			"  10 silent    13 modem-commands  16 eats-control-characters  19 busy\n" +
			"  11 loopback  14 login-prompt    17 one-way                  20 no-link",
		Example: "  pppq diagnose\n  pppq diagnose /dev/ttyUSB0 --speed 115200\n  pppq diagnose /dev/ttyUSB0 --borrow --json\n  pppq diagnose /dev/ttyUSB2 --apn internet",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := flags.check(cmd); err != nil {
				return err
			}
			if options.Timeout < diagnose.DefaultTimeout {
				return exitWith(exitUsage, fmt.Errorf("--timeout must be at least %v, or a slow peer would be called silent", diagnose.DefaultTimeout))
			}
			if len(args) == 0 {
				list, err := serialio.List()
				if err != nil {
					return err
				}
				ports := diagnose.Ports(list)
				return printResult(cmd, asJSON, ports, diagnose.PortsText(ports), 0)
			}
			var err error
			if options.Call, err = call.read(cmd); err != nil {
				return err
			}
			device := devicePath(args[0])
			options.Seed = rand.Uint64()
			options.Progress = func(step string) { _, _ = fmt.Fprintln(cmd.ErrOrStderr(), step+"...") }
			r, err := diagnosePort(cmd, device, flags, options)
			if err != nil {
				return err
			}
			r.Device, r.Time = device, time.Now()
			return printResult(cmd, asJSON, r, r.Text(), r.Verdict.ExitStatus())
		},
	}
	flags.add(cmd)
	call.add(cmd)
	cmd.Flags().DurationVar(&options.Timeout, "timeout", diagnose.DefaultTimeout, "the most `time` to take; give more to a slow or distant line")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON document")
	return cmd
}

// callFlags are those that have diagnose go on to a call.
type callFlags struct{ apn, user, passwordFile, ping string }

func (f *callFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.apn, "apn", "", "dial a cellular modem with this access point `NAME`")
	cmd.Flags().StringVar(&f.user, "user", "", "authenticate as this `NAME`")
	cmd.Flags().StringVar(&f.passwordFile, "password-file", "", "with the first line of this `FILE` as the password")
	cmd.Flags().StringVar(&f.ping, "ping", "", "the IPv4 `ADDRESS` that must answer (default: the peer, or its name servers)")
}

// read returns nil if no call is asked for.
func (f *callFlags) read(cmd *cobra.Command) (*diagnose.Call, error) {
	given := cmd.Flags().Changed
	if !slices.ContainsFunc([]string{"apn", "user", "password-file", "ping"}, given) {
		return nil, nil
	}
	call := &diagnose.Call{User: f.user}
	if given("apn") {
		if err := cellular.CheckAPN(f.apn); err != nil {
			return nil, exitWith(exitUsage, fmt.Errorf("--apn %q: %w", f.apn, err))
		}
		call.APN = &f.apn
	}
	if given("ping") {
		call.Ping, _ = netip.ParseAddr(f.ping)
		if !call.Ping.Is4() {
			return nil, exitWith(exitUsage, fmt.Errorf("--ping %q: give an IPv4 address, such as 192.0.2.1", f.ping))
		}
	}
	if given("password-file") {
		text, err := textfile.Read(f.passwordFile, 1)
		if err != nil {
			return nil, fmt.Errorf("--password-file: %w", err)
		}
		first, _, _ := strings.Cut(text, "\n")
		call.Password = new(strings.TrimSuffix(first, "\r"))
	}
	return call, nil
}

func diagnosePort(cmd *cobra.Command, device string, flags portFlags, options diagnose.Options) (r diagnose.Result, err error) {
	owner := daemonOn(cmd.Context(), device)
	if owner != nil && !flags.borrow {
		r = diagnose.FromDaemon(owner.Status, time.Now())
		if options.Call != nil {
			r.Evidence = append(r.Evidence, "No call was tried, as that needs --borrow.")
		}
		return r, nil
	}
	err = flags.use(cmd.Context(), device, owner, func(port serialPort) (err error) {
		r, err = diagnose.Run(cmd.Context(), port, options)
		return err
	})
	if busy, ok := errors.AsType[*serialio.BusyError](err); ok {
		return diagnose.Held(busy), nil
	}
	if err != nil {
		return r, err
	}
	if owner != nil {
		r.Evidence = append(r.Evidence, "The port was borrowed from pppqd, which is now calling again.")
		if options.Call == nil {
			r.AddDaemon(owner.Status)
		}
	} else if r.Verdict != diagnose.OK {
		r.NoteUsers(serialio.Users(device))
	}
	return r, nil
}
