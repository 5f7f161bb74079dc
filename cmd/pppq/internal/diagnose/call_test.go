package diagnose

import (
	"context"
	"io"
	"net/netip"
	"sync"
	"testing"

	"pppq/cmd/pppq/internal/simport"
	"pppq/pppd"
	"pppq/pppd/userstack"
	"pppq/testbench/line"
	emulated "pppq/testbench/modem"
)

// network answers a call. It wants alice's password, and gives an address unless edit says otherwise.
func network(ctx context.Context, end io.ReadWriteCloser, edit func(*pppd.Config)) {
	cfg := pppd.DefaultConfig()
	cfg.IPCP.Local, cfg.IPCP.Remote = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	cfg.Auth.Require, cfg.Auth.Name = pppd.AuthPAP, "server"
	cfg.Auth.Secrets = func(pppd.AuthMethod) []pppd.Secret {
		return []pppd.Secret{{Client: "alice", Server: "*", Password: "secret", Addresses: []pppd.AddressRule{{Prefix: netip.MustParsePrefix("192.0.2.0/24")}}}}
	}
	if edit != nil {
		edit(&cfg)
	}
	stack := userstack.New(userstack.Config{})
	defer stack.Close()
	if link, err := pppd.NewLink(end, stack.Interface(), cfg); err == nil {
		_ = link.Run(ctx)
	}
}

// The user-space stack runs in real time only, so the calls are made side by side.
func TestACallStopsAtTheFirstStepThatFails(t *testing.T) {
	good := Call{APN: new("internet"), User: "alice", Password: new("secret")}
	with := func(edit func(*Call)) Call {
		call := good
		edit(&call)
		return call
	}
	var calls sync.WaitGroup
	defer calls.Wait()
	for name, c := range map[string]struct {
		call   Call
		state  emulated.State
		edit   func(*pppd.Config)
		direct bool
		want   Fault
	}{
		"all is well":      {call: good},
		"the radio is off": {call: good, state: emulated.State{RadioOff: true}},
		"no modem":         {call: good, direct: true},
		"no SIM":           {call: good, state: emulated.State{SIM: emulated.SIMAbsent}, want: NoSIM},
		"wrong APN":        {call: with(func(c *Call) { c.APN = new("wrong") }), want: APN},
		"wrong password":   {call: with(func(c *Call) { c.Password = new("wrong") }), want: Credentials},
		"no password":      {call: with(func(c *Call) { c.Password = nil }), direct: true, want: Credentials},
		"no address":       {call: good, edit: func(c *pppd.Config) { c.IPCP.Remote = netip.Addr{} }, want: NoAddress},
		"no such host":     {call: with(func(c *Call) { c.Ping = netip.MustParseAddr("192.0.2.99") }), want: NoRoute},
	} {
		calls.Go(func() {
			fast := line.Settings{Baud: 4_000_000}
			cable := line.New(line.Config{AtoB: fast, BtoA: fast})
			defer cable.Close()
			if c.direct {
				go network(t.Context(), cable.B(), c.edit)
			} else {
				module := emulated.New(emulated.Config{State: c.state, APN: "internet", Answer: func(call *emulated.Call) { network(t.Context(), call, c.edit) }})
				go func() { _ = module.Serve(cable.B()) }()
			}
			r, err := Run(t.Context(), simport.New(cable.A(), fast.Baud, fast.Baud), Options{Timeout: DefaultTimeout, Call: &c.call})
			switch {
			case err != nil:
				t.Errorf("%s: %v", name, err)
			case c.want == "" && (r.Verdict != OK || !says(r, "The peer 192.0.2.1 answered")), c.want != "" && (r.Verdict == OK || !is(c.want, "")(r, 0)):
				t.Errorf("%s: want %q, got\n%s", name, c.want, r.Text())
			}
		})
	}
}
