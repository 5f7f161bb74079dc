package main

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/diagnose"
	"pppq/serialio"
)

func init() { register(newDiagnoseCommand) }

func newDiagnoseCommand() *cobra.Command {
	var (
		flags   portFlags
		options diagnose.Options
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "diagnose [DEVICE]",
		Short: "Say what is on a serial line, and what to do next",
		Long: "Listen to a line, probe it, and give a verdict with its evidence and the next step.\n" +
			"It never dials or changes a modem's settings. If pppqd holds the port, the verdict\n" +
			"comes from its figures. With no device, list the ports.\n\n" +
			"The exit status is the verdict, or 1 if none could be reached:\n" +
			"   0 ok        12 wrong-speed     15 seven-bit                18 noisy\n" +
			"  10 silent    13 modem-commands  16 eats-control-characters  19 busy\n" +
			"  11 loopback  14 login-prompt    17 one-way",
		Example: "  pppq diagnose\n  pppq diagnose /dev/ttyUSB0 --speed 115200\n  pppq diagnose /dev/ttyUSB0 --borrow --json",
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
			options.Seed = rand.Uint64()
			options.Progress = func(step string) { _, _ = fmt.Fprintln(cmd.ErrOrStderr(), step+"...") }
			r, err := diagnosePort(cmd, args[0], flags, options)
			if err != nil {
				return err
			}
			r.Device = args[0]
			return printResult(cmd, asJSON, r, r.Text(), r.Verdict.ExitStatus())
		},
	}
	flags.add(cmd)
	cmd.Flags().DurationVar(&options.Timeout, "timeout", diagnose.DefaultTimeout, "the most `time` to take; give more to a slow or distant line")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON document")
	return cmd
}

func diagnosePort(cmd *cobra.Command, device string, flags portFlags, options diagnose.Options) (r diagnose.Result, err error) {
	owner := daemonOn(cmd.Context(), device)
	if owner != nil && !flags.borrow {
		return diagnose.FromDaemon(owner.Status), nil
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
	} else if r.Verdict != diagnose.OK {
		r.NoteUsers(serialio.Users(device))
	}
	return r, nil
}
