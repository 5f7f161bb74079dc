package main

import (
	"fmt"
	"net"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/exporter"
	"pppq/pppd/control"
)

func init() { register(newExporterCommand) }

func newExporterCommand() *cobra.Command {
	var address string
	var once bool
	cmd := &cobra.Command{
		Use:   "exporter",
		Short: "Serve every link's figures to Prometheus",
		Long: "Serve the figures of \"pppq status\" at /metrics, asking the daemons afresh at each\n" +
			"scrape. A figure that is not known is left out. Any user may run this. If the\n" +
			"daemons were started with PPPQ_RUN, set it here too.",
		Example: "  pppq exporter\n  pppq exporter --listen :9862     # on every address, with no authentication\n  pppq exporter --once",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if once {
				return exporter.Print(cmd.Context(), cmd.OutOrStdout(), control.List)
			}
			if _, _, err := net.SplitHostPort(address); err != nil {
				return exitWith(exitUsage, fmt.Errorf("--listen %q: give HOST:PORT, or :PORT for every address", address))
			}
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return fmt.Errorf("%w; choose another address with --listen", err)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Serving http://%s/metrics\n", listener.Addr())
			return exporter.Serve(cmd.Context(), listener, control.List, cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:9862", "the `HOST:PORT` to serve on")
	cmd.Flags().BoolVar(&once, "once", false, "print the metrics and exit, as for node_exporter's textfile collector")
	cmd.MarkFlagsMutuallyExclusive("listen", "once")
	return cmd
}
