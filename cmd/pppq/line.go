package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/ptyline"
	"pppq/testbench/line"
)

func init() { register(newLineCommand) }

const frameRuleHelp = `A RULE is a fault by frame, ACTION:PROTOCOL[:CODE][:WHICH], that repeats exactly:
drop:ipcp:configure-ack:3, damage:ip:10-12, duplicate:chap, delay:4s:lcp:1-.`

func newLineCommand() *cobra.Command {
	var (
		options  ptyline.Options
		both     = line.Settings{Baud: 115200}
		each     [2][]string
		schedule []string
		rules    []string
		ports    []string
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "line A B",
		Short: "Join two ptys by a simulated serial line with faults",
		Long: `Make two ptys, named by the symbolic links A and B, and join them by a
simulated serial line. On exit, print what the line carried and lost.

A change is a list of settings, named as the flags are: "drop-frame=30% cut".
It applies to both directions unless it starts with a-to-b or b-to-a, and
"mend" clears every fault. Give changes with --at, type them while the line
runs, or write them to the --control FIFO. A chance P is 0.3, 30% or 1e-5.

` + frameRuleHelp + `

With --port, a real port is A, and only B is made. Give it twice for both.`,
		Example: `  pppq line /tmp/a /tmp/b --baud 9600 --delay 300ms --bit-error-rate 1e-5
  pppq line /tmp/a /tmp/b --at '20s a-to-b drop-frame=30%' --at '60s mend'
  pppq line --port /dev/ttyUSB0 /tmp/b --b-to-a frame=drop:ipcp:configure-ack:1
  pppq line /tmp/a /tmp/b --control /tmp/ctl --json >truth.json &
  echo cut >/tmp/ctl`,
		Args: func(_ *cobra.Command, names []string) error {
			names = slices.Concat(ports, names)
			if len(names) != 2 || filepath.Clean(names[0]) == filepath.Clean(names[1]) {
				return errors.New("give two different names for the ends, as in: pppq line /tmp/a /tmp/b")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, names []string) error {
			options.Names, options.Ports = [2]string(slices.Concat(ports, names)), len(ports)
			options.PortConfig = portConfig(0)
			options.Settings = [2]line.Settings{both, both}
			options.Input, options.Log = cmd.InOrStdin(), cmd.ErrOrStderr()
			if err := addLineChanges(&options, rules, each, schedule); err != nil {
				return exitWith(exitUsage, err)
			}
			truth, err := ptyline.Run(cmd.Context(), options)
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), truth)
			}
			fmt.Fprintln(cmd.ErrOrStderr()) // moves past the terminal's ^C
			return truth.WriteTable(cmd.OutOrStdout())
		},
	}

	flags := cmd.Flags()
	flags.SortFlags = false
	for _, setting := range ptyline.Settings {
		flag := flags.VarPF(lineSettingFlag{setting, &both}, setting.Name, "", setting.Help)
		flag.NoOptDefVal = setting.Bare
	}
	flags.Lookup("baud").DefValue = fmt.Sprint(both.Baud)
	flags.StringArrayVar(&rules, "frame", nil, "a fault by frame in each direction, as a `RULE`")
	flags.StringArrayVar(&ports, "port", nil, "stand on the real port `DEVICE`, at the line's baud")
	flags.StringArrayVar(&each[line.AtoB], "a-to-b", nil, "a `CHANGE` for what A sends, from the start")
	flags.StringArrayVar(&each[line.BtoA], "b-to-a", nil, "a `CHANGE` for what B sends, from the start")
	flags.StringArrayVar(&schedule, "at", nil, "a later change, as `'TIME CHANGE'`; repeatable")
	flags.StringVar(&options.Control, "control", "", "also take commands from a FIFO at `PATH`")
	flags.DurationVar(&options.Duration, "duration", 0, "stop after this `TIME`")
	flags.Uint64Var(&options.Seed, "seed", 1, "the same `N` gives the same faults")
	flags.BoolVar(&asJSON, "json", false, "print the account as JSON")
	return cmd
}

// addLineChanges reads the flags that hold changes into o.
func addLineChanges(o *ptyline.Options, rules []string, each [2][]string, schedule []string) error {
	if o.Duration < 0 {
		return errors.New("--duration must not be negative")
	}
	for _, rule := range rules {
		change, err := ptyline.ParseChange("frame=" + rule)
		if err != nil {
			return fmt.Errorf("--%w", err)
		}
		o.Initial = append(o.Initial, change)
	}
	for i, texts := range each {
		direction := line.Direction(i).String()
		for _, text := range texts {
			change, err := ptyline.ParseChange(direction + " " + text)
			if err != nil {
				return fmt.Errorf("--%s: %w", direction, err)
			}
			o.Initial = append(o.Initial, change)
		}
	}
	for _, text := range schedule {
		change, err := ptyline.ParseScheduled(text)
		if err != nil {
			return fmt.Errorf("--at %q: %w", text, err)
		}
		o.Schedule = append(o.Schedule, change)
	}
	return nil
}

// lineSettingFlag offers one of the line's settings as a flag.
type lineSettingFlag struct {
	setting ptyline.Setting
	to      *line.Settings
}

func (f lineSettingFlag) Set(text string) error { return f.setting.Apply(f.to, text) }
func (f lineSettingFlag) Type() string          { return cmp.Or(f.setting.Value, "bool") }
func (f lineSettingFlag) String() string        { return "" }
