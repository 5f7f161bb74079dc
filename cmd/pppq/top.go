package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pppq/cmd/pppq/internal/top"
	"pppq/pppd/control"
)

func init() { register(newTopCommand) }

func newTopCommand() *cobra.Command {
	cfg := top.Config{List: control.List}
	var once, ascii bool
	cmd := &cobra.Command{
		Use:   "top [INTERFACE]",
		Short: "Watch every link live, with charts of throughput, loss and delay",
		Long: "Watch every link on this machine, starting at INTERFACE. Press ? for help and q to\n" +
			"quit. Any user may run this. It honours NO_COLOR, and keeps to ASCII on a serial\n" +
			"console. Without a terminal it prints the charts once.",
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cfg.Interval < 100*time.Millisecond {
				return exitWith(exitUsage, errors.New("--interval must be at least 100ms"))
			}
			cfg.First, cfg.Style = append(args, "")[0], top.StyleFor(os.Getenv)
			cfg.Style.ASCII = cfg.Style.ASCII || ascii
			cfg.Style.Colour = cfg.Style.Colour && writesToTerminal(cmd)
			keys, ok := cmd.InOrStdin().(*os.File)
			if !once && ok && term.IsTerminal(int(keys.Fd())) && writesToTerminal(cmd) && os.Getenv("TERM") != "dumb" {
				return top.Run(cmd.Context(), cfg, keys, cmd.OutOrStdout())
			}
			text, listErr := top.Once(cmd.Context(), cfg)
			_, err := fmt.Fprint(cmd.OutOrStdout(), text)
			return cmp.Or(err, listErr)
		},
	}
	cmd.Flags().DurationVar(&cfg.Interval, "interval", time.Second, "time between updates; raise it on a slow console")
	cmd.Flags().BoolVar(&once, "once", false, "print every link's charts once, and exit")
	cmd.Flags().BoolVar(&ascii, "ascii", false, "draw with ASCII only")
	return cmd
}
