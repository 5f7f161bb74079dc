package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"pppq/internal/at"
	"pppq/internal/escape"
	"pppq/pppd/control"
)

func init() {
	register(newRedialCommand)
	register(newHangUpCommand)
	register(newReloadCommand)
	register(newATCommand)
	register(newDebugCommand)
}

const aboutOrders = "\n\nLINK is an interface, a device or a process ID, and may be left out if only one link\n" +
	"is running. This needs root, or the daemon's own user."

// findDaemon returns the daemon that args name, if they name one.
func findDaemon(cmd *cobra.Command, args []string) (*control.Daemon, error) {
	return control.Find(cmd.Context(), append(args, "")[0])
}

func newRedialCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "redial [LINK]",
		Short: "Hang up a link and call again",
		Long:  "Hang up politely and call again at once, even without persist, and whatever holdoff says." + aboutOrders,
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := findDaemon(cmd, args)
			if err == nil {
				err = d.Redial(cmd.Context())
			}
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is calling again; \"pppq status\" shows how it goes.\n", d.Status.Interface)
			}
			return err
		},
	}
}

func newHangUpCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "hangup [LINK]",
		Short: "End a link's call",
		Long:  "Hang up politely, as SIGHUP does. With persist the daemon calls again after its holdoff,\nand without it the daemon exits." + aboutOrders,
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := findDaemon(cmd, args)
			if err == nil {
				err = d.HangUp(cmd.Context())
			}
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is hanging up.\n", d.Status.Interface)
			}
			return err
		},
	}
}

func newReloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reload [LINK]",
		Short: "Have a link read its options again, without hanging up",
		Long: "Apply changes to the policy, the pings and the logs at once, and name the options that\n" +
			"wait for the next call or for a restart. If a file is at fault, nothing changes." + aboutOrders,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := findDaemon(cmd, args)
			if err != nil {
				return err
			}
			result, err := d.Reload(cmd.Context())
			if err != nil {
				return err
			}
			say := func(heading string, names []string) {
				if len(names) > 0 {
					fmt.Fprintln(cmd.OutOrStdout(), heading, escape.Text(strings.Join(names, ", ")))
				}
			}
			say("Applied:", result.Applied)
			say(`Waiting for the next call, which "pppq redial" starts:`, result.NextCall)
			say("Waiting for a restart of the daemon:", result.Restart)
			if len(result.Applied)+len(result.NextCall)+len(result.Restart) == 0 {
				fmt.Fprintf(cmd.OutOrStdout(), "The options of %s have not changed.\n", d.Status.Interface)
			}
			for _, warning := range result.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "Warning:", escape.Text(warning))
			}
			return nil
		},
	}
}

func newATCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "at [LINK] COMMAND",
		Short: "Send one AT command to a link's modem, even during a call",
		Long: "Send a command on the channel that the option cmux or at-port opens, and print the reply.\n" +
			"The exit status is 1 unless the result is OK." + aboutOrders,
		Example: "  pppq at ppp0 'AT+COPS?'",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			last := len(args) - 1
			d, err := findDaemon(cmd, args[:last:last])
			if err != nil {
				return err
			}
			reply, err := d.AT(cmd.Context(), args[last])
			if err != nil {
				return err
			}
			for _, line := range append(reply.Lines, reply.Result) {
				fmt.Fprintln(cmd.OutOrStdout(), escape.Text(line))
			}
			if result := (at.Reply{Result: escape.Text(reply.Result)}); !result.OK() {
				return errors.New("the modem refused the command with " + result.Said())
			}
			return nil
		},
	}
}

func newDebugCommand() *cobra.Command {
	return &cobra.Command{
		Use:       "debug on|off [LINK]",
		Short:     "Turn a link's debug log on or off",
		Long:      "Start or stop logging every control packet, as the option debug does. The link stays up." + aboutOrders,
		ValidArgs: []string{"on", "off"},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 || len(args) > 2 || args[0] != "on" && args[0] != "off" {
				return fmt.Errorf("want on or off, and then at most one link; got %q", args)
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := findDaemon(cmd, args[1:])
			if err == nil {
				err = d.SetDebug(cmd.Context(), args[0] == "on")
			}
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "The debug log of %s is %s.\n", d.Status.Interface, args[0])
			}
			return err
		},
	}
}
