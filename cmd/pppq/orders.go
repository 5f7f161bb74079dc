package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pppq/pppd/control"
)

func init() {
	register(newRedialCommand)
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
