package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/decode"
	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/trace"
)

// Exit statuses of the commands that read evidence.
const (
	exitFaultFound = 3 // with --check: the evidence shows a fault
	exitPartial    = 4 // some of the evidence is missing; the rest was given
)

func init() { register(newDecodeCommand) }

type decodeFlags struct {
	format                         string
	asJSON, summary, noData, check bool
}

func newDecodeCommand() *cobra.Command {
	var flags decodeFlags
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Show a capture as a dialogue, with its loss and what went wrong",
		Long: "Read a pcapng or pcap file, a file from pppd's record option, or a raw dump of one\n" +
			"direction of a line; \"-\" is standard input. Show each frame, work out the loss from\n" +
			"Link-Quality-Reports, and explain a negotiation that failed.\n\n" +
			"Exit status: 0 read to the end; 1 not readable as PPP; 3 with --check, a fault was\n" +
			"found; 4 the file is cut short or damaged, and all before that was shown.",
		Example: "  pppq decode site.pcapng\n  pppq capture --failures | pppq decode -\n  pppq decode --summary --json ppp.record | jq .findings",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return flags.run(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&flags.format, "format", "", "pcapng, pcap, record or raw, if the first bytes mislead")
	cmd.Flags().BoolVar(&flags.asJSON, "json", false, "print one JSON document")
	cmd.Flags().BoolVar(&flags.summary, "summary", false, "leave out the dialogue")
	cmd.Flags().BoolVar(&flags.noData, "no-data", false, "leave IP packets out of the dialogue")
	cmd.Flags().BoolVar(&flags.check, "check", false, "exit with status 3 if a fault is found")
	return cmd
}

func (f decodeFlags) run(cmd *cobra.Command, name string) error {
	format := trace.Format(f.format)
	if !slices.Contains([]trace.Format{"", trace.Pcapng, trace.Pcap, trace.Record, trace.Raw}, format) {
		return exitWith(exitUsage, fmt.Errorf("--format is pcapng, pcap, record or raw, not %q", format))
	}
	in, err := openEvidence(cmd, name)
	if err != nil {
		return err
	}
	defer in.Close()
	out := bufio.NewWriter(cmd.OutOrStdout())
	file, err := trace.NewReader(flushFirst{in, out}, format)
	if err != nil {
		return fmt.Errorf("%s: %w", figure.Printable(name), err)
	}
	lines := []decode.Line{}
	summary, err := decode.Decode(file, func(l decode.Line) {
		switch {
		case f.summary || f.noData && l.IsData():
		case f.asJSON:
			lines = append(lines, l)
		default:
			l.Print(out)
		}
	})
	if err != nil {
		return fmt.Errorf("%s: %w", figure.Printable(name), err)
	}
	if f.asJSON {
		err = printJSON(out, struct {
			decode.Summary
			Frames []decode.Line `json:"frames"`
		}{summary, lines})
	} else {
		if !f.summary {
			fmt.Fprintln(out)
		}
		summary.Print(out)
	}
	return cmp.Or(err, out.Flush(), f.outcome(cmd.Context(), figure.Printable(name), summary))
}

func (f decodeFlags) outcome(ctx context.Context, name string, s decode.Summary) error {
	switch {
	case ctx.Err() != nil:
		return exitWith(exitPartial, errors.New("interrupted before the end of the input"))
	case s.Broken != nil:
		return exitWith(exitPartial, fmt.Errorf("%s: after frame %d, %s; all before that is shown", name, s.Broken.AfterFrame, s.Broken.Text))
	case s.Format == trace.Raw && s.Good == 0:
		return fmt.Errorf("%s: no PPP frame found; it is no pcapng, pcap or record file, so it was read as a raw dump", name)
	case f.check && s.Fault:
		return exitWith(exitFaultFound, nil)
	}
	return nil
}

// flushFirst shows what has been decoded before it waits for more of a pipe.
type flushFirst struct {
	in  io.Reader
	out *bufio.Writer
}

func (r flushFirst) Read(p []byte) (int, error) {
	if err := r.out.Flush(); err != nil {
		return 0, err
	}
	return r.in.Read(p)
}

// openEvidence opens a file, or standard input for "-". It ends early if the
// command is interrupted, even while a pipe has nothing to give.
func openEvidence(cmd *cobra.Command, name string) (io.ReadCloser, error) {
	source := io.NopCloser(cmd.InOrStdin())
	if name != "-" {
		if info, err := os.Stat(name); err == nil && info.Mode()&os.ModeDevice != 0 && name != os.DevNull && name != "/dev/stdin" {
			return nil, fmt.Errorf("%s is a device, not a file; to look at a line, use \"pppq diagnose\" or \"pppq capture\"", name)
		}
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		source = file
	}
	r, w := io.Pipe()
	stop := context.AfterFunc(cmd.Context(), func() { _ = w.Close() })
	go func() {
		defer stop()
		defer source.Close()
		_, err := io.Copy(w, source)
		w.CloseWithError(err)
	}()
	return r, nil
}
