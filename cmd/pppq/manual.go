//go:build manual

package main

import (
	"os"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/manual"
)

// Only packaging/build has this command.
func init() {
	register(func() *cobra.Command {
		return &cobra.Command{
			Use:    "manual VERSION DATE DOCS FOLDER",
			Short:  "Write the manual pages",
			Hidden: true,
			Args:   cobra.ExactArgs(4),
			RunE: func(cmd *cobra.Command, args []string) error {
				return manual.Edition{Version: args[0], Date: args[1], Folder: args[3]}.Write(cmd.Root(), os.DirFS(args[2]))
			},
		}
	})
}
