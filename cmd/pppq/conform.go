package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/boardport"
	"pppq/cmd/pppq/internal/conform"
)

func init() { register(newConformCommand) }

// emulatorWait is how long a user has to start the program that uses our pty or socket.
const emulatorWait = time.Minute

type conformFlags struct {
	boardFlags
	config              conform.Config
	only, skip, junit   string
	asJSON, list, debug bool
}

func newConformCommand() *cobra.Command {
	var f conformFlags
	cmd := &cobra.Command{
		Use:   "conform DEVICE",
		Short: "Test the far end's PPP against the RFCs",
		Long: `Test the far end against RFC 1661, 1662, 1332, 1334 and 1994, and RFC 1333 if it
offers reports. Each check names its clause, and a failure shows what was sent,
expected and got. A SHOULD that is not met is only a warning.

The checks send bad packets, and may crash a board or end its call. It should
start PPP again by itself. Give --user and --password if it has or wants them.

` + boardDeviceHelp + `

The exit status is 1 if a check fails, or if the far end is lost on the way.`,
		Example: `  pppq conform /dev/ttyUSB0 --speed 115200
  pppq conform listen:4000 --user board --password secret --junit ppp.xml
  pppq conform pty:/tmp/board --only 'chap|pap' --debug`,
		Args: func(cmd *cobra.Command, args []string) error {
			if f.list {
				return nil
			}
			return oneArgument("device, such as /dev/ttyUSB0 or pty:/tmp/board")(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if f.list {
				_, err := fmt.Fprint(cmd.OutOrStdout(), conform.List())
				return err
			}
			if err := f.read(cmd); err != nil {
				return exitWith(exitUsage, err)
			}
			return f.run(cmd, args[0])
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.add(cmd)
	flags.DurationVar(&f.config.Timeout, "timeout", conform.DefaultTimeout, "the `TIME` that the far end may take to answer")
	flags.DurationVar(&f.config.Recovery, "recovery", conform.DefaultRecovery, "the `TIME` that it may take to start, or to come back")
	flags.StringVar(&f.only, "only", "", "run only the checks whose names match a `REGEXP`")
	flags.StringVar(&f.skip, "skip", "", "leave out the checks whose names match a `REGEXP`")
	flags.BoolVar(&f.list, "list", false, "list the checks, and run none")
	flags.BoolVar(&f.debug, "debug", false, "log each frame")
	flags.BoolVar(&f.asJSON, "json", false, "print the results as JSON")
	flags.StringVar(&f.junit, "junit", "", "also write the results to a `FILE`, as JUnit XML")
	return cmd
}

func (f *conformFlags) read(cmd *cobra.Command) (err error) {
	if err := f.boardFlags.read(cmd); err != nil {
		return err
	}
	c := &f.config
	c.Local, c.Remote, c.User, c.Password = f.local, f.remote, f.user, f.password
	if c.Timeout < time.Millisecond || c.Recovery < c.Timeout {
		return errors.New("--timeout must be at least 1ms, and --recovery at least as long")
	}
	if (f.user == "") != (f.password == "") {
		return errors.New("give both --user and a password, or neither")
	}
	if c.Only, err = pattern("--only", f.only); err != nil {
		return err
	}
	if c.Skip, err = pattern("--skip", f.skip); err != nil {
		return err
	}
	if err := c.Check(); err != nil {
		return fmt.Errorf("%w; --list gives their names", err)
	}
	return nil
}

// pattern returns nil for a flag that is not set.
func pattern(flag, text string) (*regexp.Regexp, error) {
	if text == "" {
		return nil, nil
	}
	compiled, err := regexp.Compile(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return compiled, nil
}

func (f *conformFlags) run(cmd *cobra.Command, device string) error {
	port, err := boardport.Open(cmd.Context(), device, portConfig(f.speed))
	if err != nil {
		return err
	}
	defer port.Close()
	var junit *os.File
	if f.junit != "" { // before the run, so that a bad path does not waste it
		if junit, err = os.Create(f.junit); err != nil {
			return fmt.Errorf("--junit: %w", err)
		}
		defer junit.Close()
	}

	config := f.config
	config.Speed = max(port.Rate(), f.speed)
	if boardport.IsOurs(device) {
		fmt.Fprintf(cmd.ErrOrStderr(), "Waiting for the far end on %s.\n", port.Name())
		if !cmd.Flags().Changed("recovery") {
			config.FirstWait = emulatorWait
		}
	}
	if !f.asJSON {
		config.OnCheck = func(c conform.Check) { fmt.Fprint(cmd.OutOrStdout(), c.Text()) }
	}
	if f.debug {
		config.Trace = func(text string) { fmt.Fprintln(cmd.ErrOrStderr(), text) }
	}
	report, runErr := conform.Run(cmd.Context(), port, config)
	if junit != nil {
		runErr = errors.Join(runErr, report.WriteJUnit(junit), junit.Close())
	}
	if runErr != nil {
		return runErr
	}
	status := 0
	if !report.OK() {
		status = exitFailure
	}
	return printResult(cmd, f.asJSON, report, report.Summary(), status)
}
