package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/decode"
	"pppq/cmd/pppq/internal/figure"
	"pppq/cmd/pppq/internal/trace"
	"pppq/internal/escape"
)

func init() { register(newDecodeCommand) }

type decodeFlags struct {
	format, writeIP                string
	asJSON, summary, noData, check bool
}

func newDecodeCommand() *cobra.Command {
	var flags decodeFlags
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Show a capture as a dialogue, with its loss and what went wrong",
		Long: "Read a pcapng or pcap file, a file from pppd's record option, a raw dump of one\n" +
			"direction of a line, or what people paste: a hex dump, or the debug log of pppd or\n" +
			"pppqd. \"-\" is standard input. Show each frame, work out the loss from\n" +
			"Link-Quality-Reports, and explain a negotiation that failed.\n\n" +
			"Exit status: 0 read to the end; 1 not readable as PPP; 3 with --check, a fault was\n" +
			"found; 4 the file is cut short or damaged, and all before that was shown.",
		Example: "  pppq decode site.pcapng\n  pppq capture --failures | pppq decode -\n  pppq decode --summary --json ppp.record | jq .findings\n  journalctl -t pppd | pppq decode -\n  pppq capture | pppq decode - --write-ip - | wireshark -k -i -",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return flags.run(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&flags.format, "format", "", "pcapng, pcap, record, raw, hex or log, if the first bytes mislead")
	cmd.Flags().StringVar(&flags.writeIP, "write-ip", "", "in place of the dialogue, write the IP packets to this `FILE` as pcapng, uncompressed")
	cmd.Flags().BoolVar(&flags.asJSON, "json", false, "print one JSON document")
	cmd.Flags().BoolVar(&flags.summary, "summary", false, "leave out the dialogue")
	cmd.Flags().BoolVar(&flags.noData, "no-data", false, "leave IP packets out of the dialogue")
	cmd.Flags().BoolVar(&flags.check, "check", false, "exit with status 3 if a fault is found")
	cmd.MarkFlagsMutuallyExclusive("write-ip", "json")
	return cmd
}

func (f decodeFlags) run(cmd *cobra.Command, name string) error {
	format := trace.Format(f.format)
	if !slices.Contains([]trace.Format{"", trace.Pcapng, trace.Pcap, trace.Record, trace.Raw, trace.Hex, trace.Log}, format) {
		return exitWith(exitUsage, fmt.Errorf("--format is pcapng, pcap, record, raw, hex or log, not %q", format))
	}
	in, err := openEvidence(cmd, name)
	if err != nil {
		return err
	}
	defer in.Close()
	out := bufio.NewWriter(cmd.OutOrStdout())
	file, err := trace.NewReader(flushFirst{in, out}, format)
	if err != nil {
		return fmt.Errorf("%s: %w", escape.Text(name), err)
	}
	if f.writeIP != "" {
		return f.writePlain(cmd, name, file)
	}
	frames := frameList{out: out}
	summary, err := decode.Decode(file, nil, func(l decode.Line) {
		switch {
		case f.summary || f.noData && l.IsData():
		case f.asJSON:
			frames.add(l)
		default:
			l.Print(out)
		}
	})
	if err != nil { // only before the first frame
		return fmt.Errorf("%s: %w", escape.Text(name), err)
	}
	if summary.Format == trace.Raw && summary.Good == 0 && format == "" {
		summary.Findings, summary.Fault = []decode.Finding{}, false // nothing shows that this is a line's
	}
	if f.asJSON {
		err = frames.finish(summary)
	} else {
		if !f.summary {
			fmt.Fprintln(out)
		}
		summary.Print(out)
	}
	return cmp.Or(err, out.Flush(), f.outcome(cmd.Context(), escape.Text(name), summary))
}

func (f decodeFlags) writePlain(cmd *cobra.Command, name string, file *trace.Reader) error {
	out := cmd.OutOrStdout()
	switch {
	case isSameFile(name, f.writeIP):
		return exitWith(exitUsage, fmt.Errorf("%s is the capture itself; give --write-ip another name", f.writeIP))
	case f.writeIP == "-" && writesToTerminal(cmd):
		return exitWith(exitUsage, errors.New("pcapng is not for a terminal; give --write-ip a file"))
	case f.writeIP != "-":
		created, err := os.OpenFile(f.writeIP, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		defer created.Close()
		out = created
	}
	plain, err := decode.NewPlainWriter(out)
	if err != nil {
		return err
	}
	summary, err := decode.Decode(file, plain, func(decode.Line) {})
	if err = cmp.Or(err, plain.Err()); err != nil {
		return fmt.Errorf("%s: %w", escape.Text(name), err)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %s.\n", figure.Plural(plain.Written, "IP packet"))
	if plain.Opaque > 0 {
		fmt.Fprintf(cmd.ErrOrStderr(), "Left out %s that could not be restored, as the file lacks what came before them.\n", figure.Plural(plain.Opaque, "compressed packet"))
	}
	return f.outcome(cmd.Context(), escape.Text(name), summary)
}

func (f decodeFlags) outcome(ctx context.Context, name string, s decode.Summary) error {
	switch {
	case ctx.Err() != nil:
		return exitWith(exitPartial, errors.New("interrupted before the end of the input"))
	case s.Broken != nil && s.Broken.Text == trace.NoFrames:
		return fmt.Errorf("%s: %s", name, s.Broken.Text)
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

// frameList writes the JSON document with its frames as they come, so that a
// file of any length fits in memory.
type frameList struct {
	out   *bufio.Writer // keeps the first error for Flush
	begun bool
}

// framesOpen is how printJSON starts the document.
const framesOpen = "{\n  \"frames\": ["

func (l *frameList) add(line decode.Line) {
	const indent = "    "
	text := bytes.NewBufferString(",\n" + indent)
	if !l.begun {
		text, l.begun = bytes.NewBufferString(framesOpen+"\n"+indent), true
	}
	enc := json.NewEncoder(text)
	enc.SetIndent(indent, "  ")
	enc.SetEscapeHTML(false)
	_ = enc.Encode(line) // a Line has no value that JSON lacks
	_, _ = l.out.Write(bytes.TrimSuffix(text.Bytes(), []byte("\n")))
}

func (l *frameList) finish(s decode.Summary) error {
	var document strings.Builder
	err := printJSON(&document, struct {
		Frames []decode.Line `json:"frames"`
		decode.Summary
	}{[]decode.Line{}, s})
	rest := document.String()
	if l.begun {
		rest = "\n  " + strings.TrimPrefix(rest, framesOpen)
	}
	_, _ = l.out.WriteString(rest)
	return err
}
