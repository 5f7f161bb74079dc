package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/record"
	"pppq/cmd/pppq/internal/stream"
	"pppq/lqm/ippm"
)

func init() { register(newAnalyzeCommand) }

func newAnalyzeCommand() *cobra.Command {
	var (
		a               stream.Analysis
		order           string
		asJSON, asPairs bool
	)
	cmd := &cobra.Command{
		Use:     "analyze FILE [REFLECTOR-FILE]",
		Aliases: []string{"analyse"},
		Short:   "Compute loss, delay and reordering from a stream's record",
		Long: `Read the record of a test stream, and report its loss (RFC 2680), delay and
reordering (RFC 4737). Given the records of both "pppq stream" and "pppq
reflect", join them to name each lost packet. A FILE of - is standard input.

A record from elsewhere is CSV with the columns seq, sent, received and size: a
row for each arrival, and one with an empty received for each lost packet, in
any order. Times are seconds or RFC 3339. It may have been through a spreadsheet.`,
		Example: "  pppq analyze run.csv\n  pppq analyze run.csv far.csv --json | jq '.lost_packets[].seq'",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, paths []string) error {
			a.Order = ippm.Order(slices.Index(stream.Orders, order))
			switch {
			case a.Order < 0:
				return exitWith(exitUsage, errors.New("--order must be message, byte or time"))
			case a.GapsAreLost && a.Order != ippm.ByMessage:
				return exitWith(exitUsage, errors.New("--gaps-are-lost needs message numbers, as no other gap says how many packets it held"))
			case a.Threshold < 0 || !(a.Rate >= 0) || math.IsInf(a.Rate, 0):
				return exitWith(exitUsage, errors.New("--threshold and --rate must be more than 0"))
			}
			records, err := readStreamRecords(cmd, paths)
			if err != nil {
				return err
			}
			pairs := bytes.NewBufferString("seq,sent,lost,delay,ipdv\n")
			if asPairs {
				a.OnSingleton = func(s ippm.Singleton) { writePair(pairs, s) }
			}
			report, err := a.Analyze(records...)
			switch {
			case err != nil && len(paths) == 1:
				err = fmt.Errorf("%s: %w", paths[0], err)
			case err != nil:
			case asJSON:
				err = report.WriteJSON(cmd.OutOrStdout(), true)
			case !asPairs:
				_, err = io.WriteString(cmd.OutOrStdout(), report.Text())
			case report.Forward.FreeRuns.P+report.Forward.LostAtLeast < report.Forward.Sent: // some are neither seen nor lost
				err = errors.New("the replies do not say when each packet arrived, if at all; give the reflector's record too")
			default:
				_, err = pairs.WriteTo(cmd.OutOrStdout())
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.DurationVar(&a.Threshold, "threshold", 0, "a packet that took longer is lost (default: as recorded)")
	flags.StringVar(&order, "order", "message", "the sending order is by `WHAT`: message, byte or time")
	flags.BoolVar(&a.Unsynchronised, "unsynchronised", false, "sent and received are by clocks that may disagree")
	flags.BoolVar(&a.GapsAreLost, "gaps-are-lost", false, "a number with no row is a lost packet")
	flags.Float64Var(&a.Rate, "rate", 0, "check that sent is a Poisson stream of `N` packets a second")
	flags.StringVar(&a.Session, "session", "", "in a reflector's record, the `NUMBER` or ADDRESS:PORT to take")
	flags.BoolVar(&asPairs, "pairs", false, "print each packet's time, loss, delay and IPDV as CSV")
	flags.BoolVar(&asJSON, "json", false, "print the result as JSON")
	cmd.MarkFlagsMutuallyExclusive("pairs", "json")
	return cmd
}

func readStreamRecords(cmd *cobra.Command, paths []string) (records []*record.Record, err error) {
	for _, path := range paths {
		in, err := openEvidence(cmd, path)
		if err != nil {
			return nil, err
		}
		var size int64
		if info, err := os.Stat(path); err == nil && path != "-" {
			size = info.Size()
		}
		r, err := record.Read(in, size)
		in.Close()
		if err := cmp.Or(cmd.Context().Err(), err); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		records = append(records, r)
	}
	return records, nil
}

// writePair writes RFC 2680's <T, L>, with the delay and its variation.
func writePair(w io.Writer, s ippm.Singleton) {
	lost := 0
	if s.Lost {
		lost = 1
	}
	fmt.Fprintf(w, "%d,%s,%d,%s,%s\n", s.Seq, record.Seconds(s.Sent), lost, record.Seconds(s.Delay), record.Seconds(s.IPDV))
}
