package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/demo"
)

func init() { register(newDemoCommand) }

func newDemoCommand() *cobra.Command {
	var (
		seed   uint64
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a link measure a failing line, act and recover",
		Long: `Run two PPP links on a pair of ptys, with TCP between them, over a simulated
line that fails and mends. Then compare the loss that each end measured with
the line's own account, and exit with status 1 if they differ. A last scene
shows a very noisy line without repair and with it.

It takes under 30 seconds, and needs no root, no hardware and no network.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			progress := cmd.ErrOrStderr()
			if asJSON {
				progress = io.Discard
			}
			result, err := demo.Run(cmd.Context(), seed, progress)
			switch {
			case err != nil:
				return err
			case asJSON:
				return errors.Join(printJSON(cmd.OutOrStdout(), result), result.Err())
			}
			result.Print(cmd.OutOrStdout())
			return result.Err()
		},
	}
	cmd.Flags().Uint64Var(&seed, "seed", 1, "seed `N` for the line's faults")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print only the result, as JSON")
	return cmd
}
