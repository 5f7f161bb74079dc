package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/status"
	"pppq/pppd/control"
)

func init() { register(newStatusCommand) }

func newStatusCommand() *cobra.Command {
	var asJSON, history bool
	cmd := &cobra.Command{
		Use:   "status [INTERFACE...]",
		Short: "Show the links on this machine, with their loss and quality",
		Long: "Show each link that pppqd runs on this machine, or only those named. A dash stands\n" +
			"for a figure that is not known. Any user may run this. If the daemons were started\n" +
			"with PPPQ_RUN, set it here too.",
		Example: "  pppq status\n  pppq status ppp0 --history\n  pppq status --json | jq '.[0].in.packets_lost'",
		RunE: func(cmd *cobra.Command, names []string) error {
			links, listErr := control.List(cmd.Context())
			var past string
			var remembered []string
			if history && !asJSON {
				past, remembered = historyText(cmd, names)
			}
			for _, name := range names {
				isRunning := slices.ContainsFunc(links, func(s control.Status) bool { return s.Interface == name })
				if !isRunning && !slices.Contains(remembered, name) {
					return cmp.Or(listErr, fmt.Errorf("no link is named %q; \"pppq status\" shows them all", name))
				}
			}
			links = slices.DeleteFunc(links, func(s control.Status) bool { return len(names) > 0 && !slices.Contains(names, s.Interface) })
			if len(names) > 0 {
				listErr = nil // the links that were asked for have answered
			}
			if asJSON {
				return cmp.Or(printJSON(cmd.OutOrStdout(), links), listErr)
			}
			if len(links) == 0 && listErr != nil {
				return listErr
			}
			present := status.Text(links, time.Now(), history)
			if len(links) == 0 && past != "" {
				present = "No link is running now.\n"
			}
			_, err := fmt.Fprint(cmd.OutOrStdout(), present, past)
			return cmp.Or(err, listErr)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON array, with each link's history")
	cmd.Flags().BoolVar(&history, "history", false, "add the latest periods, and a day of outages and events, also of links that have stopped")
	return cmd
}
