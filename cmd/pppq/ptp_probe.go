package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"pppq/cmd/pppq/internal/ptphost"
	"pppq/cmd/pppq/internal/ptpview"
	"pppq/ptpoverppp"
)

// Exit statuses of a probe with a requirement.
const (
	exitNotMet   = 3
	exitUnproven = 5 // with --strict; as for an inconclusive bert
)

// ptpProbe is the flags of "pppq ptp probe".
type ptpProbe struct {
	hostFlags
	port              uint16
	speeds            ptphost.Speeds
	interval, timeout time.Duration
	needMTU           uint16
	needSpeed         ptphost.Rate
	strict            bool
	watch, asJSON     bool
	count             uint
}

// ptpAnswer heads each JSON document.
type ptpAnswer struct {
	Host netip.Addr `json:"host"`
	Time time.Time  `json:"time"`
}

func newPTPProbeCommand() *cobra.Command {
	p := ptpProbe{speeds: ptphost.Speeds{}}
	cmd := &cobra.Command{
		Use:   "probe HOST",
		Short: "Find the MTU, bottleneck and spare bandwidth of the path to a host",
		Long: `Ask the routers on the way to HOST, which must run "pppq ptp serve", about their
links. If some links do not report, the figures are upper bounds.

With --require-mtu or --require-speed, ask only whether the path offers that
much. The exit status is then 0 if no link falls short, 3 if one does, and 1 if
there is no answer. With --strict it is 5 if some link could not be asked.`,
		Example: "  pppq ptp probe 192.0.2.9\n  pppq ptp probe 192.0.2.9 --watch\n" +
			"  pppq ptp probe 192.0.2.9 --require-mtu 1400 --require-speed 64k",
		Args: oneArgument("HOST to probe"),
		RunE: func(cmd *cobra.Command, args []string) error { return p.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	p.add(cmd)
	flags.Uint16Var(&p.port, "port", ptpoverppp.FeedbackPort, "the receiver's UDP `PORT`")
	flags.Var(p.speeds, "speed", "take this as the speed of an interface here, in bit/s")
	flags.DurationVar(&p.interval, "interval", 0, "average traffic over this `TIME` (default 1s to 10s, by the bottleneck)")
	flags.DurationVar(&p.timeout, "timeout", 20*time.Second, "retry each probe for this `TIME`")
	flags.Uint16Var(&p.needMTU, "require-mtu", 0, "ask whether every link takes packets of this many `OCTETS`")
	flags.Var(&p.needSpeed, "require-speed", "ask whether every link has this many bit/s, such as 64k")
	flags.BoolVar(&p.strict, "strict", false, "count a requirement as met only if every link was compared")
	flags.BoolVarP(&p.watch, "watch", "w", false, "go on until interrupted, with a line for each answer")
	flags.UintVar(&p.count, "count", 0, "watch, and stop after `N` answers")
	flags.BoolVar(&p.asJSON, "json", false, "print JSON: one document, or a line for each answer when watching")
	return cmd
}

func (p *ptpProbe) requirement() (need ptpoverppp.Requirement, given bool) {
	need = ptpoverppp.Requirement{MTU: uint64(p.needMTU), Speed: uint64(p.needSpeed)}
	return need, need != ptpoverppp.Requirement{}
}

func (p *ptpProbe) check(cmd *cobra.Command) error {
	var fault string
	switch _, required := p.requirement(); {
	case p.port == 0:
		return errPort
	case p.timeout < 100*time.Millisecond:
		fault = "--timeout must be at least 100ms"
	case p.interval != 0 && (p.interval < 100*time.Millisecond || p.interval > time.Hour):
		fault = "--interval must be from 100ms to 1h"
	case cmd.Flags().Changed("require-mtu") && p.needMTU == 0:
		fault = "--require-mtu must be from 1 to 65535"
	case p.strict && !required:
		fault = "--strict needs --require-mtu or --require-speed"
	default:
		return nil
	}
	return exitWith(exitUsage, errors.New(fault))
}

func (p *ptpProbe) run(cmd *cobra.Command, name string) error {
	if err := p.check(cmd); err != nil {
		return err
	}
	for name := range p.speeds {
		if _, err := net.InterfaceByName(name); err != nil {
			return fmt.Errorf("--speed: this host has no interface %q; give a router's speeds to its \"pppq ptp serve\"", name)
		}
	}
	host, err := p.resolve(cmd.Context(), name)
	if err != nil {
		return err
	}
	sender, err := ptpoverppp.Dial(netip.AddrPortFrom(host, p.port))
	if err != nil {
		return err
	}
	defer sender.Close()
	sender.Local, sender.Interval, sender.Timeout = ptphost.Towards(host, p.speeds), p.interval, p.timeout
	p.watch = p.watch || p.count > 0
	if p.watch {
		return p.keepAsking(cmd, sender, host)
	}
	status, err := p.ask(cmd, sender, host)
	if err == nil && status != 0 {
		return exitWith(status, nil)
	}
	return err
}

// keepAsking outlasts failures, and ends with the status of the last answer.
func (p *ptpProbe) keepAsking(cmd *cobra.Command, sender *ptpoverppp.Sender, host netip.Addr) error {
	ctx, last := cmd.Context(), 0
	for n := uint(1); ; n++ {
		pace := time.After(cmp.Or(p.interval, time.Second))
		status, err := p.ask(cmd, sender, host)
		if ctx.Err() != nil {
			break
		}
		last = status
		if err != nil {
			_, _ = fmt.Fprintf(cmd.ErrOrStderr(), "%s  %v\n", time.Now().Format(time.TimeOnly), err)
		}
		if n == p.count {
			break
		}
		select {
		case <-pace:
		case <-ctx.Done():
		}
	}
	if last == 0 {
		return nil
	}
	return exitWith(last, nil)
}

// ask prints one answer, and returns the exit status that it calls for.
func (p *ptpProbe) ask(cmd *cobra.Command, sender *ptpoverppp.Sender, host netip.Addr) (status int, err error) {
	if need, given := p.requirement(); given {
		status, err = p.require(cmd, sender, host, need)
	} else {
		err = p.measure(cmd, sender, host)
	}
	switch {
	case errors.Is(err, ptpoverppp.ErrNoReceiver):
		return exitFailure, fmt.Errorf("%w\nRun \"pppq ptp serve\" there, and check that UDP port %d can reach it", err, p.port)
	case err != nil:
		return exitFailure, err
	}
	return status, nil
}

func (p *ptpProbe) measure(cmd *cobra.Command, sender *ptpoverppp.Sender, host netip.Addr) error {
	path, err := sender.Measure(cmd.Context())
	if err != nil {
		return err
	}
	text := ptpview.Path(host, path)
	if p.watch {
		text = ptpview.PathLine(path) + "\n"
	}
	return printPTPAnswer(cmd, p, text, struct {
		ptpAnswer
		ptpoverppp.Path
	}{ptpAnswer{host, time.Now()}, path})
}

func (p *ptpProbe) require(cmd *cobra.Command, sender *ptpoverppp.Sender, host netip.Addr, need ptpoverppp.Requirement) (status int, err error) {
	verdict, err := sender.Require(cmd.Context(), need)
	switch {
	case err != nil:
		return exitFailure, err
	case !verdict.Met:
		status = exitNotMet
	case p.strict && !verdict.Complete:
		status = exitUnproven
	}
	return status, printPTPAnswer(cmd, p, ptpview.Verdict(verdict)+"\n", struct {
		ptpAnswer
		ptpoverppp.Verdict
	}{ptpAnswer{host, time.Now()}, verdict})
}

func printPTPAnswer[T any](cmd *cobra.Command, p *ptpProbe, text string, document T) error {
	switch {
	case p.asJSON && p.watch:
		return json.NewEncoder(cmd.OutOrStdout()).Encode(document)
	case p.asJSON:
		return printJSON(cmd.OutOrStdout(), document)
	case p.watch:
		text = time.Now().Format(time.TimeOnly) + "  " + text
	}
	_, err := fmt.Fprint(cmd.OutOrStdout(), text)
	return err
}
