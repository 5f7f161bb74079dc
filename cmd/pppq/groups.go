package main

import (
	"slices"

	"github.com/spf13/cobra"
)

// jobs groups the help by what the user has come to do, each in the order of use.
var jobs = []struct {
	title    string
	commands []string
}{
	{"Watch and steer the links that pppqd runs:", []string{"status", "top", "exporter", "redial", "hangup", "reload", "at", "debug"}},
	{"Find what is wrong with a line:", []string{"diagnose", "bert", "capture", "decode", "report"}},
	{"Measure a path:", []string{"stream", "reflect", "analyze", "ptp"}},
	{"Develop and test, with no root:", []string{"demo", "line", "peer", "conform"}},
}

func init() { cobra.EnableCommandSorting = false }

// addCommands adds the subcommands under their jobs. One with no job comes last.
func addCommands(root *cobra.Command) {
	var rest []*cobra.Command
	for _, newCommand := range subcommands {
		rest = append(rest, newCommand())
	}
	for _, job := range jobs {
		root.AddGroup(&cobra.Group{ID: job.title, Title: job.title})
		for _, name := range job.commands {
			i := slices.IndexFunc(rest, func(cmd *cobra.Command) bool { return cmd.Name() == name })
			if i >= 0 {
				rest[i].GroupID = job.title
				root.AddCommand(rest[i])
				rest = slices.Delete(rest, i, i+1)
			}
		}
	}
	root.AddCommand(rest...)
}
