//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"pppq/internal/at"
	"pppq/internal/cellular"
	"pppq/internal/cmux"
	"pppq/pppd/daemon/internal/ladder"
	"pppq/pppd/daemon/internal/transport"
	"pppq/pppd/daemon/internal/watch"
	"pppq/serialio"
)

// atPortTime is the wait for the second port to answer. It is short, as the call
// can do without that port.
const atPortTime = 6 * time.Second

// cellularDialler dials a module, by itself or with the user's connect script. With
// cmux or at-port it keeps a command channel open from call to call.
type cellularDialler struct {
	*scriptDialler
	// openPort and openATPort open the module's ports.
	openPort   func(context.Context) (*transport.Line, error)
	openATPort func() (*transport.Line, error)
	pin        cellular.PINKeeper // nil without pin-file
	// events has all but Ended, and trace is told the dialogue.
	events watch.Events
	trace  func(sent bool, line string)

	// session is nil without a command channel. Any goroutine may use it.
	session atomic.Pointer[watch.Session]
	mux     *multiplexer  // nil unless the port is multiplexed
	channel *cmux.Channel // of the call, if it is on the multiplexer
	warned  string        // why the module last could not be watched
}

func (c *cellularDialler) dialogue(line at.Line) *at.Channel {
	return &at.Channel{Line: line, Trace: c.trace}
}

func (c *cellularDialler) modem(commands at.Commander) *cellular.Modem {
	return &cellular.Modem{Commands: commands, OnReading: c.events.Reading}
}

// watching returns the session, unless there is none or it has ended.
func (c *cellularDialler) watching() *watch.Session {
	if s := c.session.Load(); s != nil && s.Running() {
		return s
	}
	return nil
}

func (c *cellularDialler) rest() {
	if s := c.session.Swap(nil); s != nil {
		s.Stop()
	}
	c.mux = nil
}

// warnUnwatched says, once for each reason, that the call goes on without a command channel.
func (c *cellularDialler) warnUnwatched(err error) {
	if c.warned != err.Error() {
		c.warned = err.Error()
		c.log.Warnf("Signal and registration cannot be read during the call: %v", err)
	}
}

func (c *cellularDialler) open(ctx context.Context) (*transport.Line, error) {
	c.channel = nil
	if !c.opt.Modem.CMUX {
		return c.openPort(ctx)
	}
	if c.mux != nil {
		if line, err := c.openChannel(ctx); err == nil || ctx.Err() != nil {
			return line, err
		}
		c.rest()
	}
	port, err := c.openPort(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.find(ctx, c.dialogue(port.Unrecorded())); err != nil {
		port.Close()
		return nil, c.dialFailure(err)
	}
	if c.mux, err = c.multiplex(ctx, port); err != nil {
		if ctx.Err() == nil {
			c.warnUnwatched(err)
		}
		return port, nil
	}
	line, err := c.openChannel(ctx)
	if err != nil {
		return nil, c.dialFailure(err)
	}
	return line, nil
}

func (c *cellularDialler) openChannel(ctx context.Context) (line *transport.Line, err error) {
	if c.channel, err = c.mux.Open(ctx, dataChannel); err != nil {
		return nil, err
	}
	return c.mux.port.Channel(c.channel), nil
}

// find brings a port or a channel to command mode.
func (c *cellularDialler) find(ctx context.Context, dialogue *at.Channel) error {
	was, err := cellular.Find(ctx, dialogue)
	if err != nil {
		return err
	}
	if was != "" && c.channel == nil { // a new channel is often slow to answer
		c.log.Infof("The modem was %s; it now takes commands", was)
	}
	return c.modem(dialogue).Configure(ctx)
}

// watchATPort starts a session on the second port.
func (c *cellularDialler) watchATPort(ctx context.Context) error {
	c.rest()
	port, err := c.openATPort()
	if err != nil {
		return fmt.Errorf("at-port: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, atPortTime)
	defer cancel()
	dialogue := c.dialogue(port.Unrecorded())
	if _, err := cellular.Find(ctx, dialogue); err != nil {
		port.Close()
		return fmt.Errorf("at-port %s does not answer AT; check that it is one of the module's AT ports", port.Name())
	}
	events := c.events
	events.Ended = port.Close // at once, or a USB module would come back under another name
	c.session.Store(watch.Start(dialogue, events))
	return nil
}

func (c *cellularDialler) dial(ctx context.Context, line *transport.Line) error {
	c.systemd.status("Dialling")
	if c.channel == nil && c.opt.Dials() && !c.onStdio {
		line.DropDTR(ctx)
	}
	data := c.dialogue(line.Unrecorded())
	module, err := c.reach(ctx, data)
	if err != nil {
		return c.dialFailure(err)
	}
	if err := c.initialise(ctx, line); err != nil {
		return err
	}
	if err := c.call(ctx, module, data); err != nil {
		return c.dialFailure(err)
	}
	if err := c.connect(ctx, line, module); err != nil {
		return err
	}
	if c.channel != nil {
		c.channel.HeedCarrier()
	}
	c.answer(ctx, line)
	return nil
}

// reach returns the module on its command channel, or else on the call's own line.
func (c *cellularDialler) reach(ctx context.Context, data *at.Channel) (*cellular.Modem, error) {
	// A script's channel is left alone, but for the time that some take to wake.
	const wakeTime = 750 * time.Millisecond
	o := c.opt.Modem
	if o.APN != nil || c.pin != nil && c.channel == nil {
		if err := c.find(ctx, data); err != nil {
			return nil, err
		}
	} else if c.channel != nil {
		pause(ctx, wakeTime)
	}
	if s := c.watching(); s != nil {
		module, err := c.prepare(ctx, s)
		if err == nil || c.channel != nil {
			return module, err
		}
	}
	if o.ATPort == "" {
		return c.modem(data), nil
	}
	if err := c.watchATPort(ctx); err != nil {
		if ctx.Err() == nil {
			c.warnUnwatched(err)
		}
		return c.modem(data), nil
	}
	return c.prepare(ctx, c.session.Load())
}

// prepare repeats its settings for each call, as the module may have restarted.
func (c *cellularDialler) prepare(ctx context.Context, s *watch.Session) (*cellular.Modem, error) {
	c.warned = ""
	module := c.modem(s)
	if err := module.Configure(ctx); err != nil {
		return nil, err
	}
	return module, module.ReportRegistration(ctx)
}

// call takes the steps that the options leave to us.
func (c *cellularDialler) call(ctx context.Context, module *cellular.Modem, data *at.Channel) error {
	apn := c.opt.Modem.APN
	if apn != nil || c.pin != nil {
		if err := module.TurnRadioOn(ctx); err != nil {
			return err
		}
		if err := module.CheckSIM(ctx, c.pin); err != nil {
			return err
		}
	}
	if apn == nil {
		if c.watching() != nil {
			_, _ = module.Read(ctx) // for status; the script finds out whether the module works
		}
		return nil
	}
	// Some modules take the context only before they attach, and some only after.
	refusal := module.SetContext(ctx, *apn, c.contextType())
	if f, ok := errors.AsType[*cellular.Failure](refusal); refusal != nil && (!ok || f.Cause != cellular.APN) {
		return refusal
	}
	c.systemd.status("Waiting for the network")
	reading, err := module.AwaitNetwork(ctx, cellular.RegistrationTime)
	if err == nil && refusal != nil {
		err = module.SetContext(ctx, *apn, c.contextType())
	}
	if err != nil {
		return err
	}
	c.log.Infof("Dialling %q: %s", *apn, reading)
	if err := c.modem(data).Dial(ctx); err != nil {
		return err
	}
	c.log.Info("Serial connection established.")
	return nil
}

// contextType asks for IPv6 only if the user did: it costs some SIMs the call.
func (c *cellularDialler) contextType() cellular.PDPType {
	switch link := &c.opt.Link; {
	case link.IPCP.Disabled:
		return cellular.IPv6
	case link.IPV6CP.Enabled && !link.IPV6CP.Optional:
		return cellular.DualStack
	}
	return cellular.IPv4
}

// dialFailure gives an error of the dialogue its exit status, and a cause if it has none.
func (c *cellularDialler) dialFailure(err error) error {
	if _, named := errors.AsType[*cellular.Failure](err); !named {
		err = &cellular.Failure{
			Cause: cellular.Silent, Text: "The modem was lost while dialling: " + err.Error(), Advice: "check its power and its cable",
		}
	}
	return failure{exitConnect, err}
}

// release gives up a multiplexer that has not carried the call as far as PPP, if the
// module fell silent: the next call then starts by finding the module.
func (c *cellularDialler) release(line *transport.Line, cause cellular.Cause) {
	if cause == cellular.Silent || cause == cellular.Rebooting {
		c.rest()
	}
	line.Close()
}

func (c *cellularDialler) hungUpBecause() error {
	if c.channel == nil || c.mux == nil {
		return nil
	}
	if why := c.mux.lost.Load(); why != nil {
		return why
	}
	if c.watching() != nil { // so only the call's channel has ended
		return errors.New("Modem hangup: NO CARRIER; the network or the modem ended the call") //nolint:staticcheck // pppd's wording
	}
	return nil
}

// remedy takes a step of the ladder that is a command.
func (c *cellularDialler) remedy(ctx context.Context, step ladder.Step) error {
	var commands at.Commander
	if s := c.watching(); s != nil {
		commands = s
	} else {
		c.rest()
		port, err := c.openPort(ctx)
		if err != nil {
			return err
		}
		defer port.Close()
		dialogue := c.dialogue(port.Unrecorded())
		if _, err := cellular.Find(ctx, dialogue); err != nil {
			return err
		}
		commands = dialogue
	}
	if step == ladder.Radio {
		return c.modem(commands).CycleRadio(ctx)
	}
	defer c.rest()
	return c.modem(commands).Reset(ctx)
}

// openSecondPort opens at-port like the first, but leaves the modem lines alone:
// dropping DTR there could end the call.
func (s *scriptDialler) openSecondPort() (*transport.Line, error) {
	first := s.opt.Line.Port
	return transport.OpenPort(s.opt.Modem.ATPort, serialio.Config{Speed: first.Speed, Lock: first.Lock, LockDir: runDir("/var/lock")})
}
