package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/report"
	"pppq/internal/escape"
	"pppq/internal/history"
	"pppq/pppd/control"
)

// forgotten is how long before the latest record a link may have stopped, and still
// be shown without being asked for.
const forgotten = 24 * time.Hour

// addLinks adds the history of this machine's links: of all, or of those with the
// given interface, device or process ID. The error is that of a daemon that did not answer.
func addLinks(ctx context.Context, evidence *report.Evidence, name string) (found bool, err error) {
	running, err := control.List(ctx)
	kept, problems := history.Load(ctx)
	if err != nil && name == "" {
		problems = append(problems, err)
	}
	for _, problem := range problems {
		evidence.Problems = append(evidence.Problems, problem.Error())
	}
	isNamed := func(iface, device string, pid int) bool {
		return name == "" || name == iface || name == device || pid != 0 && name == strconv.Itoa(pid) || isSameFile(name, device)
	}
	var latest time.Time
	kept = slices.DeleteFunc(kept, func(k history.Kept) bool {
		return k.PID == 0 && !isNamed(k.Interface, k.Device, 0)
	})
	for _, k := range kept {
		if k.End().After(latest) && (k.PID == 0 || name == "") {
			latest = k.End()
		}
	}
	for _, s := range running {
		if !isNamed(s.Interface, s.Device, s.PID) {
			continue
		}
		found, latest = true, time.Now()
		i := slices.IndexFunc(kept, func(k history.Kept) bool { return k.PID == s.PID && k.Interface == s.Interface })
		if i >= 0 {
			evidence.AddHistory("the running daemon", kept[i].History, &s)
			kept = slices.Delete(kept, i, i+1)
		} else {
			evidence.AddLive(s)
		}
	}
	spanGiven := !evidence.Since.IsZero() || !evidence.Until.IsZero()
	for _, k := range kept {
		if k.PID == 0 && (spanGiven || latest.Sub(k.End()) < forgotten) {
			found = true
			evidence.AddHistory("the stored history", k.History, nil)
		}
	}
	return found, cmp.Or(err, errors.Join(problems...))
}

// historyText is what status --history adds. It is empty if there is no history.
func historyText(cmd *cobra.Command, names []string) string {
	if len(names) == 0 {
		names = []string{""}
	}
	var evidence report.Evidence
	for _, name := range names {
		_, _ = addLinks(cmd.Context(), &evidence, name) // status has its own words for a silent daemon
	}
	r, err := evidence.Summarise(time.Now())
	if err != nil {
		return ""
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", cmd.CommandPath(), escape.Text(problem))
	}
	return r.Text()
}
