package diagnose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"pppq/hdlc"
	"pppq/internal/at"
	"pppq/internal/cellular"
	"pppq/internal/escape"
	"pppq/pppd"
	"pppq/pppd/userstack"
)

// A Call says how to go on from a sound line, as far as a ping.
type Call struct {
	// APN and Password are nil if they were not given.
	APN, Password *string
	User          string
	// Ping is the host that must answer. If it is zero, the peer or a name server
	// that it offers will do.
	Ping netip.Addr
}

const (
	// linkTime is more than PPP's own timers take to give up, so that their cause is told.
	linkTime = 70 * time.Second
	// A first packet may have to wake a radio.
	pingTries, pingTime = 3, 2 * time.Second
)

// goOn makes the call, if the line has shown nothing that stands in its way.
func (s *session) goOn(call *Call) {
	// A radio is turned on, and a network is waited for, as the daemon would.
	canDial := s.Verdict == ModemCommands && s.Modem != nil && (s.Fault == nil || *s.Fault == RadioOff || *s.Fault == NoSignal)
	if !canDial && s.Verdict != OK {
		s.note("No call was tried, as it could not get past this.")
		return
	}
	s.end = time.Now().Add(time.Hour) // each step has its own limit
	if !canDial {
		s.runLink(call, NoLink)
		return
	}
	channel := &at.Channel{Line: s.line}
	if err := s.dial(&cellular.Modem{Commands: channel}, call); err != nil {
		s.explainDial(err)
		return
	}
	s.note("The modem dialled, and connected.")
	s.runLink(call, ModemCommands)
	s.step("Hanging up")
	_, _ = cellular.Find(s.ctx, channel) // which ends the call, if the end of the link has not
}

func (s *session) dial(m *cellular.Modem, call *Call) error {
	s.step("Dialling")
	steps := []func(context.Context) error{
		m.TurnRadioOn,
		func(ctx context.Context) error { return m.CheckSIM(ctx, nil) },
		func(ctx context.Context) error {
			if call.APN == nil {
				return nil
			}
			return m.SetContext(ctx, *call.APN, cellular.IPv4)
		},
		func(ctx context.Context) error {
			reading, err := m.AwaitNetwork(ctx, max(s.options.Timeout, cellular.RegistrationTime/3))
			if s.Modem.Registration != nil && *s.Modem.Registration != string(reading.Registration) {
				s.note("After a wait for the network:")
				s.noteReading(reading)
			}
			return err
		},
		m.Dial,
	}
	for _, step := range steps {
		if err := step(s.ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) explainDial(err error) {
	failure, ok := errors.AsType[*cellular.Failure](err)
	if !ok {
		s.err = err
		return
	}
	s.note("%s.", strings.TrimSuffix(failure.Error(), "; "+failure.Advice))
	if fault := faultNamed(string(failure.Cause)); fault != "" {
		s.blame(ModemCommands, fault)
	} else {
		s.conclude(ModemCommands, failure.Text+".", capital(failure.Advice)+".")
	}
}

// faultNamed takes the daemon's name for a kind of failure. Most are a fault's own.
func faultNamed(name string) Fault {
	if name == string(cellular.DialRefused) { // by a network that the modem is registered with
		return APN
	}
	if _, ok := faults[Fault(name)]; ok {
		return Fault(name)
	}
	return ""
}

func capital(text string) string {
	return strings.ToUpper(text[:min(len(text), 1)]) + text[min(len(text), 1):]
}

// runLink brings PPP up in user space, pings, and hangs up. failed is the verdict if it cannot.
func (s *session) runLink(call *Call, failed Verdict) {
	s.step("Starting PPP")
	cfg := pppd.DefaultConfig()
	cfg.Auth.User, cfg.Auth.Password = call.User, call.Password
	if cfg.Auth.Password == nil && failed == ModemCommands {
		cfg.Auth.Password = new("") // modules ask for credentials, and most networks take any
	}
	cfg.IPCP.AskDNS, cfg.IPCP.NoRemote = true, true
	cfg.LineRate = s.line.Rate()
	var reachedIPCP atomic.Bool
	cfg.OnFrame = func(f pppd.Frame) {
		if f.Outbound && f.Protocol == hdlc.IPCP {
			reachedIPCP.Store(true)
		}
	}
	stack := userstack.New(userstack.Config{})
	defer stack.Close()
	port := &loan{line: s.line}
	defer port.Close()
	link, err := pppd.NewLink(port, stack.Interface(), cfg)
	if err != nil {
		s.err = err
		return
	}
	running, hangUp := context.WithCancel(s.ctx)
	alive, ended := context.WithCancel(s.ctx)
	causes := make(chan *pppd.Cause, 1)
	go func() {
		defer ended()
		causes <- link.Run(running)
	}()
	waiting, stop := context.WithTimeout(alive, linkTime)
	network, err := stack.Wait(waiting)
	stop()
	var answered []string
	if err == nil {
		s.note("PPP came up, and this end got the address %v.", network.Local)
		answered = s.pingAll(alive, stack, network, call.Ping)
	}
	endedEarly := alive.Err() != nil
	hangUp()
	cause := <-causes
	switch {
	case len(answered) > 0:
		s.conclude(OK, "A whole call works, as far as "+strings.Join(answered, " and ")+".", "Start pppqd with the same settings.")
		if !call.Ping.IsValid() {
			s.Advice += " To test the way to your own server, diagnose with --ping ADDRESS."
		}
	case err == nil && !endedEarly && len(targets(network, call.Ping)) == 0:
		s.conclude(OK, "A call works as far as an address, but the peer names no host to ping.", "Diagnose with --ping ADDRESS to test the way beyond it.")
	case err == nil && !endedEarly:
		s.blame(failed, NoRoute)
	default:
		s.explainCause(cause, failed, reachedIPCP.Load() && err != nil)
	}
}

func (s *session) explainCause(cause *pppd.Cause, failed Verdict, inIPCP bool) {
	text := escape.ASCII(cause.Text)
	if cause.Reason == pppd.ReasonRequested {
		text = fmt.Sprintf("No address was agreed within %v", linkTime)
	}
	s.note("PPP ended: %s.", text)
	switch {
	case cause.Reason == pppd.ReasonAuthFailed || refusesCredentials(cause.Text):
		s.blame(failed, Credentials)
	case inIPCP && failed == ModemCommands && (cause.Reason != pppd.ReasonNegotiation || strings.Contains(text, "terminated by peer")):
		s.blame(failed, APN) // a module ends the call when the network refuses the context
	case inIPCP:
		s.blame(failed, NoAddress)
	default:
		s.conclude(failed, text+".", capital(cmp.Or(escape.ASCII(cause.Advice), "run pppqd with the debug option, and read its log"))+".")
	}
}

func refusesCredentials(cause string) bool {
	return strings.Contains(cause, "authentication failed") || strings.Contains(cause, "wants us to authenticate") ||
		strings.Contains(cause, "during authentication")
}

// targets returns the hosts to try, with what to call each.
func targets(n pppd.Network, given netip.Addr) map[netip.Addr]string {
	if given.IsValid() {
		return map[netip.Addr]string{given: "the host"}
	}
	hosts := map[netip.Addr]string{}
	for _, server := range n.DNS {
		hosts[server] = "the name server"
	}
	if n.Remote.IsValid() && !n.Remote.IsUnspecified() {
		hosts[n.Remote] = "the peer"
	}
	return hosts
}

// pingAll returns the hosts that answered.
func (s *session) pingAll(ctx context.Context, stack *userstack.Stack, n pppd.Network, given netip.Addr) (answered []string) {
	s.step("Pinging")
	hosts := targets(n, given)
	addresses := slices.SortedFunc(maps.Keys(hosts), netip.Addr.Compare)
	times := make([]*float64, len(addresses))
	var pinging sync.WaitGroup
	for i, address := range addresses {
		pinging.Go(func() {
			for try := 0; try < pingTries && times[i] == nil; try++ {
				times[i] = probe(ctx, stack, address, try > 0 && slices.Contains(n.DNS, address))
			}
		})
	}
	pinging.Wait()
	for i, address := range addresses {
		host := fmt.Sprintf("%s %v", hosts[address], address)
		if times[i] == nil {
			s.note("%s did not answer.", capital(host))
		} else {
			s.note("%s answered in %s.", capital(host), milliseconds(times[i]))
			answered = append(answered, host)
		}
	}
	return answered
}

// rootQuery asks a name server for the address of the root, which gets a short
// answer from one that ignores pings (RFC 1035 §4.1).
var rootQuery = []byte{0x70, 0x71, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1}

// probe returns the round trip in seconds, or nil.
func probe(ctx context.Context, stack *userstack.Stack, to netip.Addr, byDNS bool) *float64 {
	ctx, cancel := context.WithTimeout(ctx, pingTime)
	defer cancel()
	if !byDNS {
		roundTrip, err := stack.Ping(ctx, to, smallEcho)
		if err != nil {
			return nil
		}
		return new(roundTrip.Seconds())
	}
	conn, err := stack.Dial(ctx, "udp", netip.AddrPortFrom(to, 53).String())
	if err != nil {
		return nil
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	sent := time.Now()
	_, _ = conn.Write(rootQuery) // if that fails, so does the read
	if _, err := conn.Read(make([]byte, maxMRU)); err != nil {
		return nil
	}
	return new(time.Since(sent).Seconds())
}

// A loan gives a Link the line, and takes it back without closing it.
type loan struct {
	line   Line
	closed atomic.Bool
	inUse  sync.RWMutex
}

func (l *loan) Read(p []byte) (int, error) {
	l.inUse.RLock()
	defer l.inUse.RUnlock()
	for !l.closed.Load() {
		_ = l.line.SetReadDeadline(time.Now().Add(poll))
		if n, err := l.line.Read(p); !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
	}
	return 0, os.ErrClosed
}

func (l *loan) Write(p []byte) (written int, err error) {
	l.inUse.RLock()
	defer l.inUse.RUnlock()
	for !l.closed.Load() {
		_ = l.line.SetWriteDeadline(time.Now().Add(writePatience))
		n, err := l.line.Write(p[written:])
		written += n
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
	}
	return written, os.ErrClosed
}

// Close returns once the line is no longer in use.
func (l *loan) Close() error {
	l.closed.Store(true)
	l.inUse.Lock()
	defer l.inUse.Unlock()
	return nil
}
