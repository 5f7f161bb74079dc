package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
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

// addLinks adds the history of the links with the given interfaces, devices or process
// IDs, and returns the names that it found. The empty name stands for all links. The
// error is that of a daemon that did not answer, or of a file that could not be read.
func addLinks(ctx context.Context, evidence *report.Evidence, names []string) (found []string, err error) {
	if len(names) == 0 {
		return nil, nil
	}
	running, err := control.List(ctx)
	kept, problems := history.Load(ctx)
	if err != nil && slices.Contains(names, "") {
		problems = append(problems, err)
	}
	for _, problem := range problems {
		evidence.Problems = append(evidence.Problems, problem.Error())
	}
	namesOf := func(iface, device string, pid int) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			return name != "" && name != iface && name != device && (pid == 0 || name != strconv.Itoa(pid)) && !isSameFile(devicePath(name), device)
		})
	}
	latest := map[string]time.Time{} // for each name, the end of its latest record
	for _, s := range running {
		matched := namesOf(s.Interface, s.Device, s.PID)
		for _, name := range matched {
			latest[name] = time.Now()
		}
		i := slices.IndexFunc(kept, func(k history.Kept) bool { return k.PID == s.PID && k.Interface == s.Interface })
		switch {
		case len(matched) == 0:
		case i >= 0:
			evidence.AddHistory("the running daemon", kept[i].History, &s)
		default:
			evidence.AddLive(s)
		}
	}
	kept = slices.DeleteFunc(kept, func(k history.Kept) bool { return k.PID != 0 })
	slices.SortFunc(kept, func(a, b history.Kept) int { return b.End().Compare(a.End()) })
	spanGiven := !evidence.Since.IsZero() || !evidence.Until.IsZero()
	for _, k := range kept {
		wanted := false
		for _, name := range namesOf(k.Interface, k.Device, 0) {
			latest[name] = cmp.Or(latest[name], k.End())
			wanted = wanted || spanGiven || latest[name].Sub(k.End()) < forgotten
		}
		if wanted {
			evidence.AddHistory("the stored history", k.History, nil)
		}
	}
	return slices.Collect(maps.Keys(latest)), cmp.Or(err, errors.Join(problems...))
}

// historyText is what status --history adds, and the names that have a history.
func historyText(cmd *cobra.Command, names []string) (text string, found []string) {
	if len(names) == 0 {
		names = []string{""}
	}
	var evidence report.Evidence
	found, _ = addLinks(cmd.Context(), &evidence, names) // status has its own words for a silent daemon
	r, err := evidence.Summarise(time.Now())
	if err != nil {
		return "", nil
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", cmd.CommandPath(), escape.Text(problem))
	}
	return r.Text(), found
}
