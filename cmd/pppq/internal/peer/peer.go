// Package peer is the far end of a board's link: PPP, with a gateway behind it
// and, if wanted, an emulated cellular module in front.
package peer

import (
	"context"
	"fmt"
	"net/netip"
	"sync"

	"github.com/sirupsen/logrus"

	"pppq/cmd/pppq/internal/boardport"
	"pppq/cmd/pppq/internal/console"
	"pppq/cmd/pppq/internal/gateway"
	"pppq/internal/tap"
	"pppq/pppd"
	"pppq/serialio"
	"pppq/testbench/line"
	"pppq/testbench/modem"
)

// Options describe one run of a peer.
type Options struct {
	console.Options
	// Device is in any form that boardport takes.
	Device     string
	PortConfig serialio.Config

	// Local is our address. Remote is the board's, unless it has its own and
	// AcceptRemote is set.
	Local, Remote netip.Addr
	AcceptRemote  bool
	// Auth is the methods by which the board may prove User and Password. With
	// none, it need not.
	Auth           pppd.AuthMethod
	User, Password string
	VJ, Debug      bool

	Gateway gateway.Config
	// Modem, unless nil, describes the module. Its Answer and OnCommand are ours.
	Modem *modem.Config

	// Initial changes hold from the start.
	Initial  []Change
	Schedule []Scheduled
}

// peer is a running peer.
type peer struct {
	Options
	console *console.Console
	log     *logrus.Logger
	port    *boardport.Port
	gateway *gateway.Gateway
	module  *modem.Module // nil without one
	typing  typing

	toBoard, fromBoard line.FrameFaults
	tap                tap.Tap
	journal            journal

	// oneCall is held by the call in hand.
	oneCall sync.Mutex
	// mu guards endCall, which ends the call in hand.
	mu      sync.Mutex
	endCall func(cause *pppd.Cause, politely bool)
}

// Run serves the board until ctx ends, its time is up or it is told to quit.
func Run(ctx context.Context, o Options) error {
	ctx, c, err := console.Open(ctx, o.Options)
	if err != nil {
		return err
	}
	defer c.Close()
	p := &peer{Options: o, console: c, log: newLogger(c), endCall: func(*pppd.Cause, bool) {}}
	p.setDebug(o.Debug)
	p.reportStrikes(&p.toBoard, toBoard)
	p.reportStrikes(&p.fromBoard, fromBoard)

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	o.Gateway.Logf = c.Logf
	if o.Modem != nil {
		p.startModule(ctx)
		o.Gateway.Connected = p.module.Registered
	}
	if p.gateway, err = gateway.New(o.Gateway); err != nil {
		return err
	}
	defer p.gateway.Close()
	if p.port, err = boardport.Open(ctx, o.Device, o.PortConfig); err != nil {
		return err
	}
	p.port.OnChange(p.portChanged)
	stopStatus := p.serveStatus()
	defer stopStatus()
	defer p.tap.Close()

	p.greet()
	for _, change := range o.Initial {
		p.apply(change)
	}
	var serving sync.WaitGroup
	serving.Go(func() { p.serve(ctx) })
	var schedule []console.Event
	for _, entry := range o.Schedule {
		schedule = append(schedule, console.Event{At: entry.At, Do: func() { p.apply(entry.Change) }})
	}
	c.Serve(ctx, schedule, p.obey)

	stop()
	p.oneCall.Lock() // the call says goodbye first
	_ = p.port.Close()
	p.oneCall.Unlock()
	if p.module != nil {
		p.module.HangUp()
	}
	serving.Wait()
	return nil
}

func (p *peer) greet() {
	where := p.port.Name()
	if device := p.port.Device(); device != where {
		where += " (" + device + ")"
	}
	role := "Serving"
	if p.module != nil {
		role = "Emulating a modem"
	}
	fmt.Fprintf(p.console, "%s on %s. The board gets %v, and finds this machine at %v.\n", role, where, p.Remote, p.Local)
	for _, f := range p.gateway.Forwards() {
		fmt.Fprintf(p.console, "Forwarding %v.\n", f)
	}
	fmt.Fprintln(p.console, "Type help for commands; Ctrl-C stops.")
}

func (p *peer) reportStrikes(faults *line.FrameFaults, direction string) {
	faults.OnStrike = func(rule line.FrameRule, nth int) { p.console.Logf("%s=%v struck number %d", direction, rule, nth) }
}

// portChanged takes a new connection or a replugged device for a board that
// has restarted.
func (p *peer) portChanged(attached bool) {
	text := "The board's port has gone"
	if attached {
		text = "The board's port is there"
	}
	p.console.Logf("%s", text)
	switch {
	case p.module == nil:
		p.hangUp(&pppd.Cause{Reason: pppd.ReasonHangup, Text: text}, false)
	case !attached:
		p.module.Reboot()
	}
}

func (p *peer) obey(command string) error {
	if command == "help" {
		fmt.Fprint(p.console, commandHelp)
		if p.module != nil {
			fmt.Fprint(p.console, modemHelp)
		}
		return nil
	}
	change, err := ParseChange(command, p.module != nil)
	if err == nil {
		p.apply(change)
	}
	return err
}

func (p *peer) apply(c Change) {
	for _, edit := range c.edits {
		edit.apply(p)
		p.console.Logf("%s", edit.text)
	}
}

func (p *peer) setDebug(on bool) {
	level := logrus.InfoLevel
	if on {
		level = logrus.DebugLevel
	}
	p.log.SetLevel(level)
}

// newLogger returns a log for links that writes to the console.
func newLogger(c *console.Console) *logrus.Logger {
	log := logrus.New()
	log.SetOutput(c)
	log.SetFormatter(logFormat{c})
	return log
}

type logFormat struct{ console *console.Console }

func (f logFormat) Format(entry *logrus.Entry) ([]byte, error) {
	return []byte(f.console.Line(entry.Message)), nil
}
