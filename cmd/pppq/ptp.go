package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/ptphost"
	"pppq/ptpoverppp"
)

func init() { register(newPTPCommand) }

func newPTPCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ptp",
		Short: "Ask a path for its MTU, bottleneck and spare bandwidth",
		Long: `The Performance Transparency Protocol (draft-welzl-ptp-02; IP protocol 123, and
nothing to do with IEEE 1588) has routers write facts about their links into a
probe, so that a few small packets learn what otherwise takes flooding the line.

Run "pppq ptp serve" on the far host and on the routers between, then
"pppq ptp probe HOST". Both need Linux, and root or CAP_NET_RAW.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newPTPServeCommand(), newPTPProbeCommand())
	return cmd
}

func newPTPServeCommand() *cobra.Command {
	config := ptphost.Config{Speeds: ptphost.Speeds{}}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Be a PTP router and receiver",
		Long: `Add this host's figures to the probes that it forwards, and tell senders what
the probes that end here collected. It runs until it is interrupted.

Speeds and counters of PPP links come from pppqd, and others from the kernel.

Anyone whose packets arrive may read those figures. Probes, and in IPv6 all
packets with a Router Alert of value 0, pass the firewall's output rules in
place of its forward rules. On a firewall, name the trusted interfaces.`,
		Example: "  pppq ptp serve\n  pppq ptp serve --interface eth0,ppp0 --speed eth1=20M",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if config.Port == 0 {
				return errPort
			}
			if cmd.Flags().Changed("interface") && (len(config.Interfaces) == 0 || slices.Contains(config.Interfaces, "")) {
				return exitWith(exitUsage, errors.New("--interface needs a name; leave it out to serve all interfaces"))
			}
			config.Log = func(format string, args ...any) { _, _ = fmt.Fprintf(cmd.ErrOrStderr(), format+"\n", args...) }
			return ptphost.Serve(cmd.Context(), config)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVarP(&config.Interfaces, "interface", "i", nil, "take only the packets that arrive by these `NAMES`")
	flags.Var(config.Speeds, "speed", "report this speed for an interface, in bit/s; may be repeated")
	flags.Uint16Var(&config.Port, "port", ptpoverppp.FeedbackPort, "UDP `PORT` for feedback")
	return cmd
}
