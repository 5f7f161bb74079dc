package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/report"
	"pppq/internal/escape"
	"pppq/internal/version"
)

func init() { register(newReportCommand) }

type reportFlags struct {
	output, title, link, since, until string
	before, after                     []string
	asJSON, check                     bool
}

func newReportCommand() *cobra.Command {
	var flags reportFlags
	cmd := &cobra.Command{
		Use:   "report [LINK | FILE...]",
		Short: "Make one HTML page of a link's quality, outages and settings",
		Long: "Make a self-contained page to hand over or print. It comes from the history of this\n" +
			"machine's links, or of one of them, whether or not a daemon runs: the last 24 hours\n" +
			"of it, unless --since is given. Or name files: a copy of a history, or those of pppqd's\n" +
			"lqm-log option (\"-\" is standard input). At a terminal and without -o, the page goes\n" +
			"into a new file in this folder.\n\n" +
			"What diagnose, bert and stream printed with --json goes on the same page: name those\n" +
			"files too, or give them to --before and --after to show what a repair did.\n\n" +
			"Exit status: 0 written; 1 nothing to report on; 3 with --check, there was an outage;\n" +
			"4 written, but some of the input could not be read.",
		Example: "  pppq report -o site.html\n  pppq report /var/log/lqm.jsonl* --since 24h --title 'Cabinet 14' -o night.html\n" +
			"  pppq report --before found.json --after fixed.json -o visit.html",
		RunE: func(cmd *cobra.Command, args []string) error { return flags.run(cmd, args) },
	}
	cmd.Flags().StringVarP(&flags.output, "output", "o", "", "write to this `FILE`; - is standard output")
	cmd.Flags().StringVar(&flags.title, "title", "", "the page's heading, such as the site's name")
	cmd.Flags().StringVar(&flags.link, "link", "", "of the links in a log, only this `INTERFACE`")
	cmd.Flags().StringVar(&flags.since, "since", "", "leave out what came before this `TIME`: 2026-03-01, \"2026-03-01 14:00\", or an age such as 7d")
	cmd.Flags().StringVar(&flags.until, "until", "", "leave out what came after this `TIME`")
	cmd.Flags().StringArrayVar(&flags.before, "before", nil, "a test's result from before the repair, in `FILE`; may be repeated")
	cmd.Flags().StringArrayVar(&flags.after, "after", nil, "the same from after it, in `FILE`")
	cmd.Flags().BoolVar(&flags.asJSON, "json", false, "give the verdict, totals and outages as JSON, in place of the page")
	cmd.Flags().BoolVar(&flags.check, "check", false, "exit with status 3 if a link was ever down or bad, or a test still fails")
	return cmd
}

func (f reportFlags) run(cmd *cobra.Command, args []string) error {
	since, sinceErr := parseMoment("--since", f.since)
	until, untilErr := parseMoment("--until", f.until)
	if err := cmp.Or(sinceErr, untilErr); err != nil {
		return exitWith(exitUsage, err)
	}
	if slices.ContainsFunc(slices.Concat(args, f.before, f.after), func(name string) bool { return isSameFile(name, f.output) }) {
		return exitWith(exitUsage, fmt.Errorf("%s is one of the files to be read; give -o another name", f.output))
	}
	evidence := &report.Evidence{Since: since, Until: until}
	if err := cmp.Or(f.gather(cmd, args, evidence), cmd.Context().Err()); err != nil {
		return err
	}
	r, err := evidence.Summarise(time.Now())
	if err != nil {
		return err
	}
	if err := f.write(cmd, r); err != nil {
		return err
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", cmd.CommandPath(), escape.Text(problem))
	}
	switch {
	case len(r.Problems) > 0:
		return exitWith(exitPartial, nil)
	case f.check && r.Faulty():
		return exitWith(exitFaultFound, nil)
	}
	return nil
}

func (f reportFlags) gather(cmd *cobra.Command, args []string, evidence *report.Evidence) error {
	links := slices.DeleteFunc(slices.Clone(args), isLog)
	files := slices.DeleteFunc(slices.Clone(args), func(name string) bool { return !isLog(name) })
	read, err := f.readFiles(cmd, files, evidence)
	if err != nil {
		return err
	}
	if len(args) == 0 && (f.link != "" || !read) {
		links = []string{f.link}
	}
	if len(links) == 0 {
		// A visit's page also has the history of what was tested, if this machine has any.
		_, _ = addLinks(cmd.Context(), evidence, evidence.TestedLinks())
		return nil
	}
	found, err := addLinks(cmd.Context(), evidence, links)
	for _, name := range links {
		missing := fmt.Errorf("no file is named %q, and no link by that name is running or has left a history", name)
		if name == "" {
			missing = errors.New("no link is running, and none has left a history; start one with pppqd, set PPPQ_STATE, or name a file")
		}
		switch {
		case slices.Contains(found, name):
		case read || len(found) > 0:
			evidence.Problems = append(evidence.Problems, missing.Error())
		default:
			return cmp.Or(err, missing)
		}
	}
	return nil
}

// readFiles reports whether it read any. It fails only if there were some, and it read none.
func (f reportFlags) readFiles(cmd *cobra.Command, files []string, evidence *report.Evidence) (read bool, err error) {
	var failures []error
	for i, name := range slices.Concat(files, f.before, f.after) {
		in, err := openEvidence(cmd, name)
		if err == nil {
			switch {
			case i < len(files):
				err = evidence.AddFile(name, in, f.link)
			case i < len(files)+len(f.before):
				err = evidence.AddTest(name, in, report.Before)
			default:
				err = evidence.AddTest(name, in, report.After)
			}
			in.Close()
		}
		if errors.Is(err, report.ErrTooMuch) {
			return false, err
		} else if err != nil {
			failures, evidence.Problems = append(failures, err), append(evidence.Problems, err.Error())
		}
		read = read || err == nil
	}
	if !read {
		return false, errors.Join(failures...)
	}
	return true, nil
}

// isLog tells a file from the interface, device or process ID of a link.
func isLog(name string) bool {
	info, err := os.Stat(name)
	return name == "-" || errors.Is(err, os.ErrPermission) || err == nil && info.Mode()&os.ModeDevice == 0
}

func isSameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}

func (f reportFlags) write(cmd *cobra.Command, r *report.Report) error {
	var document bytes.Buffer
	var err error
	if f.asJSON {
		err = printJSON(&document, r)
	} else {
		err = r.WriteHTML(&document, f.title, version.String())
	}
	name := f.output
	if name == "" && !f.asJSON && writesToTerminal(cmd) {
		name = time.Now().Format("pppq-report-20060102-150405.html")
	}
	switch {
	case err != nil:
		return err
	case name == "" || name == "-":
		_, err = document.WriteTo(cmd.OutOrStdout())
		return err
	}
	if err := os.WriteFile(name, document.Bytes(), 0o666); err != nil {
		return err
	}
	if len(r.Tests) > 0 {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s.\n", r.Visit().Headline)
	}
	for _, l := range r.Links {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s.\n", escape.Text(l.Interface), l.Headline())
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %s.\n", escape.Text(name))
	return nil
}

// parseMoment reads a local time, or how long ago it was. Empty is the zero Time.
func parseMoment(flag, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 15); err == nil && strings.HasSuffix(text, "d") {
		return time.Now().AddDate(0, 0, -int(days)), nil
	}
	if ago, err := time.ParseDuration(text); err == nil && ago >= 0 {
		return time.Now().Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%s %q: give a date such as 2026-03-01 or \"2026-03-01 14:00\", or an age such as 90m, 24h or 7d", flag, text)
}
