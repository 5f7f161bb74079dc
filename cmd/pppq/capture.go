package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pppq/cmd/pppq/internal/capture"
	"pppq/internal/escape"
	"pppq/pppd/control"
)

func init() { register(newCaptureCommand) }

type captureFlags struct {
	output           string
	count            int
	duration         time.Duration
	failures, recent bool
}

func newCaptureCommand() *cobra.Command {
	var flags captureFlags
	cmd := &cobra.Command{
		Use:   "capture [LINK]",
		Short: "Write a link's frames as pcapng, live or from before a failure",
		Long: "Write the frames of a link as pcapng, with their direction, damaged ones marked and\n" +
			"passwords blanked. A live capture goes on from call to call, until you interrupt it\n" +
			"or the daemon exits." + aboutOrders + "\n\n" +
			"Exit status: 0 written; 1 no such link, no permission or nothing kept; 4 written, but\n" +
			"frames were missed because the output was too slow.",
		Example: "  pppq capture -o site.pcapng --duration 5m\n  pppq capture | wireshark -k -i -\n  pppq capture --failures | pppq decode -",
		Args:    cobra.MaximumNArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return flags.run(cmd, args) },
	}
	cmd.Flags().StringVarP(&flags.output, "output", "o", "-", "write to this `FILE`, not to standard output")
	cmd.Flags().IntVarP(&flags.count, "count", "c", 0, "stop after `N` frames")
	cmd.Flags().DurationVar(&flags.duration, "duration", 0, "stop after this long, such as 30s")
	cmd.Flags().BoolVar(&flags.failures, "failures", false, "write the frames kept from before each failure, even if the daemon has exited")
	cmd.Flags().BoolVar(&flags.recent, "recent", false, "as --failures, and the latest frames too")
	cmd.MarkFlagsMutuallyExclusive("failures", "recent", "count")
	cmd.MarkFlagsMutuallyExclusive("failures", "recent", "duration")
	return cmd
}

func (f captureFlags) run(cmd *cobra.Command, args []string) error {
	switch {
	case f.count < 0 || f.duration < 0:
		return exitWith(exitUsage, errors.New("--count and --duration cannot be negative"))
	case f.output == "-" && writesToTerminal(cmd):
		return exitWith(exitUsage, errors.New(`pcapng is not for a terminal; give -o FILE, or add "| pppq decode -"`))
	case f.failures || f.recent:
		return f.kept(cmd, args)
	}
	d, err := findDaemon(cmd, args)
	if errors.Is(err, control.ErrNoLink) {
		if left, _ := control.LeftTraces(append(args, "")[0]); len(left) > 0 {
			err = fmt.Errorf("%w; --failures gives the last frames of one that failed", err)
		}
	}
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(cmd.Context())
	defer stop()
	live, err := d.Capture(ctx)
	if err != nil {
		return err
	}
	defer live.Close()
	return f.write(cmd, func(w io.Writer) (capture.Tally, error) {
		fmt.Fprintln(cmd.ErrOrStderr(), escape.Text(fmt.Sprintf("Capturing %s on %s; Ctrl-C stops.", d.Status.Interface, d.Status.Device)))
		if f.duration > 0 {
			defer time.AfterFunc(f.duration, stop).Stop()
		}
		return capture.Live(w, d.Status, live.Next, f.count)
	})
}

func (f captureFlags) kept(cmd *cobra.Command, args []string) error {
	name := append(args, "")[0]
	var own []control.Trace
	d, findErr := findDaemon(cmd, args)
	if findErr == nil {
		name = d.Status.Interface
		own, findErr = d.Traces(cmd.Context())
	}
	if findErr != nil && !errors.Is(findErr, control.ErrNoLink) {
		return findErr
	}
	// A daemon that was restarted after a failure knows nothing of it.
	left, leftErr := control.LeftTraces(name)
	left = slices.DeleteFunc(left, func(saved control.Trace) bool {
		otherLine := d != nil && saved.Device != d.Status.Device && saved.Device != ""
		return otherLine || slices.ContainsFunc(own, func(t control.Trace) bool { return t.Time.Equal(saved.Time) })
	})
	traces := slices.DeleteFunc(append(left, own...), func(t control.Trace) bool { return t.Cause == "" && !f.recent })
	switch {
	case len(traces) > 0:
	case leftErr != nil:
		return leftErr
	case findErr != nil:
		return fmt.Errorf("no frames of a failure have been kept, and %w", findErr)
	case f.recent:
		return fmt.Errorf("%s has not sent or received a frame yet; without --recent, this waits for them", name)
	default:
		return fmt.Errorf("%s has had no failure; --recent gives its latest frames", name)
	}
	return f.write(cmd, func(w io.Writer) (capture.Tally, error) {
		if f.output != "-" {
			for _, t := range traces {
				fmt.Fprintln(cmd.ErrOrStderr(), escape.Text(capture.Title(t)))
			}
		}
		return capture.Kept(w, traces)
	})
}

// write opens the output only now, so that a refusal leaves an older file whole.
func (f captureFlags) write(cmd *cobra.Command, frames func(io.Writer) (capture.Tally, error)) error {
	out, finish := cmd.OutOrStdout(), func() error { return nil }
	if f.output != "-" {
		// IP packets are in it, so it is for its owner alone.
		file, err := os.OpenFile(f.output, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		out, finish = file, file.Close
	}
	tally, err := frames(out)
	if errors.Is(err, syscall.EPIPE) {
		err = nil // the reader has seen enough
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %v.\n", tally)
	if err = cmp.Or(err, finish()); err == nil && tally.Missed > 0 {
		return exitWith(exitPartial, nil)
	}
	return err
}

func writesToTerminal(cmd *cobra.Command) bool {
	file, ok := cmd.OutOrStdout().(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
